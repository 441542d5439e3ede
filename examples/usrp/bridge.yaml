# Two antennas close together on a B210, with a tuner of three pSemi capacitors that decouples them.
frequency: 915 MHz
sample_rate: 250 kS/s
rx_antennas: 2
chains: unknown
frame:
  tx_antennas: 2
  block: 128
  guard: 32
  period: 2500
loads:                       # The switches' loss is a guess. Put your own parts here, or measure.
  receive:
    circuit: [{attenuator: 0.2 dB}, {attenuator: 0.2 dB}]
  probe:
    circuit: [{attenuator: 0.2 dB}, {shunt: 5.6 nH}, {attenuator: 0.2 dB}]
receiver:
  pad: 10 dB                 # An attenuator at each input, whose impedance is not known.
switch:
  device: b210
  pins: [0, 1]
  levels:
    receive: [0, 0]
    probe: [1, 1]
tuner:
  driver: simulator          # psemi on the bench
  circuit:
    - {series: 4.7 nH}
    - {bridge: PE64906, between: [1, 2], name: bridge}
    - {series: PE64102, name: c}
  clock: 2
  data: 3
  enable: [{bridge: 4, c: 5}, {c: 6}]
