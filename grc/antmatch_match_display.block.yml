id: antmatch_match_display
label: QT GUI Match Display
category: '[Antenna Match]'
flags: [python]

parameters:
- id: setup
  label: Setup
  dtype: raw
  default: antmatch_setup_0
  hide: part
- id: title
  label: Title
  dtype: string
  default: ''
  hide: ${ 'none' if title else 'part' }
- id: span
  label: Time Span (s)
  dtype: real
  default: '10'
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- domain: message
  id: estimate
- domain: message
  id: lock
  optional: true
- domain: message
  id: loads
  optional: true
- domain: message
  id: status
  optional: true
- domain: message
  id: truth
  optional: true
- domain: message
  id: ber
  optional: true

asserts:
- ${ span > 0 }

templates:
  imports: |-
    from gnuradio import antmatch
    from gnuradio.antmatch.blocks.runtime import companion as antmatch_grc
  make: |-
    antmatch.match_display(${setup}, span=${span}, title=${title})
    ${gui_hint() % f'self.{id}.widget()'}
  callbacks:
  - antmatch_grc.adjust(self.${id}.set_span, ${span})

documentation: |-
  Shows each port's VSWR and impedance in large type, and its estimate on a Smith chart with its 95 % region, its trail and the load. Beside it are mismatch loss, return loss and coupling over time, and above it the lock and the status in words.

  The chart shows the diagonal of the 50 Ω scattering matrix, and the table that of the impedance matrix. The load is drawn as its conjugate, so at the match its square lies on the estimate's dot.

  A curve has markers, a reference trace and S21. The buttons save Touchstone or a picture.

  Time Span: the seconds of signal that the trail and the charts cover. It can change live.

  Streams and tags: none.
  Messages in:
    estimate: from the Impedance Estimator.
    lock: from the Load-Switch Tagger's status port.
    loads: from the Match Controller. Without it, the load is the setup's.
    status: from the Match Controller.
    truth: from the Antenna Simulator.
    ber: from the Payload Detector. It adds a chart of the bit error rate.
  The Adaptive Receiver has the first four under the same names.

file_format: 1
