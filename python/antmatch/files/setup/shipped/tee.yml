# SPDX-License-Identifier: GPL-3.0-or-later
# A four-way switch board on an SMA tee. docs/probes.md has the parts.
# The values of the switch and of the lines are assumptions, which a calibration corrects.
span: [1 MHz, 1100 MHz]
switch: ADG904
control: Arduino D8, D9
defaults:
  sample_rate: 2.4 MS/s
  rx_antennas: 1
  ambient:
    cycle: [[receive, 47], [short, 40], [receive, 45], [load, 57], [receive, 45], [reactive, 43]]
    guard: 3
loads:
  receive:
    circuit:
      - &lead {line: 60 ps, tolerance: 30 ps, name: arm of the tee}
      - branch:
          - &stub {line: 200 ps, tolerance: 60 ps, name: stub}
          - &c {shunt: 1.5 pF, tolerance: 1 pF, name: switch capacitance}
          - &l {series: 1 nH, q: 1000, tolerance: 0.8 nH, name: switch inductance}
          - &r {series: 6 ohm, tolerance: 4 ohm, name: switch resistance}
          - &throw {line: 100 ps, tolerance: 30 ps}
        end: open
  short:
    circuit:
      - *lead
      - branch:
          - *stub
          - *c
          - *l
          - *r
          - *throw
        end: short
  load:
    circuit:
      - *lead
      - branch:
          - *stub
          - *c
          - *l
          - *r
          - *throw
          - {shunt: 50 ohm}
        end: open
  reactive:
    circuit:
      - *lead
      - branch:
          - *stub
          - *c
          - *l
          - *r
          - *throw
          - {shunt: 10 pF, esl: 0.4 nH}
          - {series: 47 ohm}
          - {shunt: 56 pF, esl: 0.4 nH}
        end: open
