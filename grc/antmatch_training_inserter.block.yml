id: antmatch_training_inserter
label: Training Inserter
category: '[Antenna Match]'
flags: [python]

parameters:
- id: setup
  label: Setup
  dtype: raw
  default: antmatch_setup_0
  hide: part
- id: beacon
  label: Payload
  dtype: enum
  options: ['False', 'True']
  option_labels: [From the inputs, None (beacon)]
- id: amplitude
  label: Training Amplitude
  dtype: real
  default: '1.0'
  hide: ${ 'part' if amplitude == 1 else 'none' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ 1 if beacon == 'True' else setup.frame.tx_antennas if setup else 2 }
  hide: ${ beacon == 'True' }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ setup.frame.tx_antennas if setup else 2 }

asserts:
- ${ amplitude >= 0 }

templates:
  imports: |-
    from gnuradio import antmatch
    from gnuradio.antmatch.blocks.runtime import companion as antmatch_grc
  make: antmatch.training_inserter(${setup}, beacon=${beacon}, amplitude=${amplitude})
  callbacks:
  - antmatch_grc.adjust(self.${id}.set_amplitude, ${amplitude})

documentation: |-
  Puts the training in front of the payload, once a period, on each transmit antenna. As a beacon it takes no input and sends silence between the trainings.

  Training Amplitude: the RMS amplitude, which can change live. Give the payload about the same, and stay below 1 for a radio.

  Streams: one payload in and one stream of frames out for each transmit antenna.
  Tags: adds none. The payload's tags move with their samples.
  Messages: none.

file_format: 1
