id: antmatch_recorder
label: Recorder
category: '[Antenna Match]'
flags: [python]

parameters:
- id: setup
  label: Setup
  dtype: raw
  default: antmatch_setup_0
  hide: part
- id: path
  label: File
  dtype: file_save
  default: recording
- id: datatype
  label: Sample Type
  dtype: enum
  options: [cf32_le, ci16_le]
  option_labels: [32-bit float, 16-bit integer]
  hide: part
- id: overwrite
  label: Overwrite
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if overwrite else 'part' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ setup.rx_antennas if setup else 2 }

asserts:
- ${ len(path) > 0 }

templates:
  imports: from gnuradio import antmatch
  make: antmatch.recorder(${setup}, ${path}, datatype='${datatype}', overwrite=${overwrite})

documentation: |-
  Saves the receive channels as a SigMF recording, with the loads under which each frame arrived. Put it behind the Load-Switch Tagger, and a closed-loop run replays to the same estimates.

  Sample Type: 16-bit integers halve the size, and clip at 1.
  Overwrite: replace a recording of the same name. Otherwise a number is added to the name.

  Streams: one in for each receive antenna.
  Tags read: antmatch_frame, rx_time, rx_rate, rx_freq.
  Messages: none.

file_format: 1
