id: antmatch_payload_source
label: Payload Source
category: '[Antenna Match]'
flags: [python]

parameters:
- id: setup
  label: Setup
  dtype: raw
  default: antmatch_setup_0
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: ${ 'none' if seed else 'part' }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ setup.frame.tx_antennas if setup else 2 }

asserts:
- ${ seed >= 0 }

templates:
  imports: from gnuradio import antmatch
  make: antmatch.payload_source(${setup}, seed=${seed})

documentation: |-
  Sends the QPSK pattern that the Payload Detector knows, without end. Both need the same Seed.

  Streams: one out for each transmit antenna, of unit power, for the Training Inserter.
  Tags: none.
  Messages: none.

file_format: 1
