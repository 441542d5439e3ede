version: 1
frequency: 868000000.0
sample_rate: 2000000.0
rx_antennas: 2
chains: unknown
frame:
  tx_antennas: 3
  training: zadoff-chu
  block: 48
  guard: 6
  period: 800
  schedule: [receive, probe, probe, receive]
  oversampling: 2
  rolloff: 0.25
  max_cfo: 0.02
loads:
  receive: {z: 50}
  probe:
    z: [200, 220-60j]
receiver:
  z: [50, 48+2j]
switch:
  device: x310
  pins: [0, 1]
  levels:
    receive: [1, 0]
    probe: [0, 1]
  delay: 12
  latency: 2 ms
tuner:
  circuit:
  - {shunt: PE64906, name: c1}
  - {series: 8.2 nH, q: 60}
  - {shunt: PE64906, name: c2}
  rest: {c1: 1, c2: 2}
  settle: 20 ms
  driver: psemi
  clock: 2
  data: 3
  enable:
  - {c1: 4, c2: 5}
  - {c1: 6, c2: 7}
calibration: calibration.yml
