# A B210 with two antennas at each end, and a probe switch in front of each receiver.
# Give the transmitter the same file. docs/usrp.md goes through it.
frequency: 2.45 GHz
sample_rate: 1 MS/s
rx_antennas: 2
chains: unknown              # A USRP's channels differ in phase at every start.
frame:
  tx_antennas: 2
  block: 256
  guard: 64                  # Long enough for the radios' filters to ring out.
  period: 10000
loads:                       # The switches' loss is a guess. Put your own parts here, or measure.
  receive:
    circuit:
      - {attenuator: 0.5 dB}
      - {attenuator: 0.5 dB}
  probe:
    circuit:
      - {attenuator: 0.5 dB}
      - {shunt: 2.2 nH, cp: 0.1 pF}
      - {attenuator: 0.5 dB}
receiver:
  pad: 10 dB                 # An attenuator at each input, whose impedance is not known.
switch:
  device: b210               # or x310, n310
  pins: [0, 1]
  levels:
    receive: [0, 0]
    probe: [1, 1]

# Without a tuner the examples only measure. To match as well, describe yours:
#tuner:
#  driver: simulator         # psemi on the bench
#  circuit:
#    - {series: 3.9 nH}
#    - {shunt: PE64906, name: c1}
#    - {series: 4.7 nH}
#    - {shunt: PE64906, name: c2}
#  clock: 2
#  data: 3
#  enable: [{c1: 4, c2: 5}, {c1: 6, c2: 7}]
