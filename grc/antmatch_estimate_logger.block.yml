id: antmatch_estimate_logger
label: Estimate Logger
category: '[Antenna Match]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: estimates.csv

inputs:
- domain: message
  id: estimate

asserts:
- ${ path.lower().endswith(('.csv', '.jsonl')) }

templates:
  imports: |-
    from gnuradio import antmatch
    from gnuradio.antmatch.blocks.runtime import companion as antmatch_grc
  make: antmatch.estimate_logger(${path})
  callbacks:
  - antmatch_grc.adjust(self.${id}.set_path, ${path})

documentation: |-
  Appends every estimate to a file, and flushes each record. A .csv file gets a row for each entry of the impedance matrix, and a .jsonl file a line of JSON for each estimate. The file can change live.

  Streams and tags: none.
  Messages in:
    estimate: from the Impedance Estimator or the Adaptive Receiver.

file_format: 1
