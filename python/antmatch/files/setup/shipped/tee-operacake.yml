# SPDX-License-Identifier: GPL-3.0-or-later
# An Opera Cake with A0 on an SMA tee. docs/probes.md has the parts.
# The tracks' delays are from their lengths, at an estimated velocity factor of 0.6. The SKY13322's
# loss is that at 1 GHz, and the MASWSS0129's is a guess.
span: [1 MHz, 1100 MHz]
switch: Opera Cake
control: HackRF
defaults:
  sample_rate: 8 MS/s
  rx_antennas: 1
  ambient:
    cycle: [[receive, 57], [short, 52], [receive, 57], [load, 69], [receive, 57], [reactive, 55]]
    guard: 6
loads:
  receive:
    circuit:
      - &lead {line: 60 ps, tolerance: 30 ps, name: arm of the tee}
      - branch:
          - &stub {line: 120 ps, tolerance: 40 ps, name: stub}
          - &track {line: 345 ps, tolerance: 50 ps, name: track from A0}
          - &cross {attenuator: 0.45 dB, name: MASWSS0129}
          - &link {line: 322 ps, tolerance: 50 ps, name: track to the switch}
          - &switch {attenuator: 0.45 dB, name: SKY13322}
          - &throw {line: 183 ps, tolerance: 25 ps}
        end: open
  short:
    circuit:
      - *lead
      - branch:
          - *stub
          - *track
          - *cross
          - *link
          - *switch
          - *throw
        end: short
  load:
    circuit:
      - *lead
      - branch:
          - *stub
          - *track
          - *cross
          - *link
          - *switch
          - *throw
          - {shunt: 50 ohm}
        end: open
  reactive:
    circuit:
      - *lead
      - branch:
          - *stub
          - *track
          - *cross
          - *link
          - *switch
          - *throw
          - {shunt: 10 pF, esl: 0.4 nH}
          - {series: 47 ohm}
          - {shunt: 56 pF, esl: 0.4 nH}
        end: open
