# SPDX-License-Identifier: GPL-3.0-or-later
# A two-way switch on an SMA tee, for each antenna of a USRP. docs/probes.md has the parts.
# The switch's resistance and capacitance are fitted to its maker's S-parameters. The lines are
# assumptions, which a calibration corrects.
span: [10 MHz, 1100 MHz]
switch: PE4257
control: USRP GPIO
defaults:
  sample_rate: 1 MS/s
  rx_antennas: 1
loads:
  receive:
    circuit:
      - &lead {line: 60 ps, tolerance: 30 ps, name: arm of the tee}
      - branch:
          - &stub {line: 200 ps, tolerance: 60 ps, name: stub}
          - &c {shunt: 0.9 pF, tolerance: 0.5 pF, name: switch capacitance}
          - &r {series: 8.7 ohm, tolerance: 2 ohm, name: switch resistance}
          - &throw {line: 130 ps, tolerance: 30 ps}
        end: open
  probe:
    circuit:
      - *lead
      - branch:
          - *stub
          - *c
          - *r
          - *throw
          - {shunt: 22 ohm}
        end: open
