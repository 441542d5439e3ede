# A B210 with one antenna behind two PE4257 switches. docs/probes.md has the parts,
# and says where to get the two files of the switch's data. They go next to this one.
frequency: 915 MHz
sample_rate: 1 MS/s
rx_antennas: 1
frame:
  tx_antennas: 1
  block: 256
  guard: 64
  period: 10000
loads:
  receive:
    circuit:
      - {touchstone: PE4257_RF1.s3p, ports: [1, 2], name: U1}
      - {line: 10 mm, velocity: 0.6}
      - {touchstone: PE4257_RF1.s3p, ports: [2, 1], name: U2}
  probe:
    circuit:
      - {touchstone: PE4257_RF2.s3p, ports: [1, 3], name: U1}
      - {line: 5 mm, velocity: 0.6}
      - {shunt: 3.9 nH, cp: 0.1 pF, tolerance: 5 %}
      - {line: 5 mm, velocity: 0.6}
      - {touchstone: PE4257_RF2.s3p, ports: [3, 1], name: U2}
receiver:
  pad: 10 dB                 # An attenuator at the radio's input, whose impedance is not known.
switch:
  device: b210
  pins: [0, 1]
  levels:                    # Check these against the switch's truth table.
    receive: [1, 0]
    probe: [0, 1]
