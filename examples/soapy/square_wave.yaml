# Any SDR, behind two SPDT switches that a square wave drives: 24,742 Hz to within 2 %, and
# on the receive load for 41.2 % of the time. docs/probes.md goes through it.
frequency: 98 MHz
sample_rate: 2.4 MS/s
rx_antennas: 1
ambient:
  cycle: [[receive, 40], [probe, 57]]
  guard: 3                   # Allows the switches 1 us to move.
loads:                       # The switches' loss is a guess. Put your own parts here.
  receive:
    circuit:
      - {attenuator: 0.5 dB}
      - {attenuator: 0.5 dB}
  probe:
    circuit:
      - {attenuator: 0.5 dB}
      - {series: 22 pF, esl: 0.4 nH}
      - {attenuator: 0.5 dB}
receiver:
  pad: 10 dB                 # An attenuator at the radio's input, whose impedance is not known.
