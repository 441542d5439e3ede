# A HackRF with an Opera Cake, on broadcast FM. docs/probes.md has the parts.
# Set the switch going first:
#   hackrf_operacake -m time -t A1:66 -t A2:52 -t A1:53 -t A3:52
frequency: 98 MHz
sample_rate: 8 MS/s
rx_antennas: 1
ambient:
  cycle: [[receive, 66], [probe, 52], [receive, 53], ["off", 52]]
  guard: 6                   # Allows the switches 1 us to move.
# The result holds at the Opera Cake's connector A0. The tracks' delays are from their lengths on
# the board, at an estimated velocity factor of 0.6. Parts of one name are the same under both loads.
loads:
  receive:                   # A1 to B1
    circuit:
      - &lead_a {line: 345 ps, tolerance: 50 ps, name: track from A0}
      - &cross_a {attenuator: 0.45 dB, name: MASWSS0129 side A}      # Its loss is a guess.
      - &link_a {line: 322 ps, tolerance: 50 ps, name: track to switch A}
      - &switch {attenuator: 0.45 dB}                                # One path of an SKY13322.
      - &port {line: 183 ps, tolerance: 25 ps}
      - {line: 200 mm, velocity: 0.7}
      - *port
      - *switch
      - &link_b {line: 322 ps, tolerance: 50 ps, name: track from switch B}
      - &cross_b {attenuator: 0.45 dB, name: MASWSS0129 side B}
      - &lead_b {line: 345 ps, tolerance: 50 ps, name: track to B0}
  probe:                     # A2 to B2
    circuit:
      - *lead_a
      - *cross_a
      - *link_a
      - *switch
      - *port
      - {line: 100 mm, velocity: 0.7}
      - {series: 22 pF, esl: 0.4 nH, tolerance: 5 %}
      - {line: 100 mm, velocity: 0.7}
      - *port
      - *switch
      - *link_b
      - *cross_b
      - *lead_b
  "off": open                # Nothing between A3 and B3
receiver:
  pad: 10 dB                 # An attenuator at the radio's input, whose impedance is not known.
