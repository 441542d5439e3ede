id: antmatch_throttle
label: Link Throttle
category: '[Antenna Match]'
flags: [throttle, python]

parameters:
- id: setup
  label: Setup
  dtype: raw
  default: antmatch_setup_0
  hide: part

inputs:
- domain: stream
  dtype: complex

outputs:
- domain: stream
  dtype: complex

templates:
  imports: from gnuradio import blocks
  make: blocks.throttle(gr.sizeof_gr_complex, ${setup}.sample_rate, True)

documentation: |-
  GNU Radio's throttle, at the setup's sample rate. Put it on one stream of a flowgraph that has no radio.

  Companion's own Throttle was replaced in 3.10.6: newer versions call the old one deprecated, and older ones lack the new one. This block opens on both.

  Tags pass unchanged. Messages: none.

file_format: 1
