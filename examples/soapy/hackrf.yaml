# A HackRF with an Opera Cake, on broadcast FM. docs/reference-benches.md has the parts.
# Set the switch going first:
#   hackrf_operacake -m time -t A1:66 -t A2:52 -t A1:53 -t A3:52
frequency: 98 MHz
sample_rate: 8 MS/s
rx_antennas: 1
ambient:
  cycle: [[receive, 66], [probe, 52], [receive, 53], ["off", 52]]
  guard: 6                   # Allows the switches 1 us to move.
loads:
  receive:                   # A1 to B1
    circuit:
      - {attenuator: 0.45 dB, name: switch A}
      - {line: 200 mm, velocity: 0.7}
      - {attenuator: 0.45 dB, name: switch B}
  probe:                     # A2 to B2
    circuit:
      - {attenuator: 0.45 dB, name: switch A}
      - {line: 100 mm, velocity: 0.7}
      - {series: 22 pF, esl: 0.4 nH, tolerance: 5 %}
      - {line: 100 mm, velocity: 0.7}
      - {attenuator: 0.45 dB, name: switch B}
  "off": open                # Nothing between A3 and B3
