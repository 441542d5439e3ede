id: antmatch_adaptive_receiver
label: Adaptive Receiver
category: '[Antenna Match]'
flags: [python]

parameters:
- id: setup
  label: Setup
  dtype: raw
  default: antmatch_setup_0
  hide: part
- id: switch
  label: Probe Switch
  dtype: enum
  default: ordered
  options: [external, ordered, confirmed]
  option_labels: [Driven from outside, Ordered (simulator), Ordered and confirmed (USRP)]
- id: lead_time
  label: Lead Time (s)
  dtype: real
  default: '0.005'
  hide: ${ 'all' if switch == 'external' else 'part' }
- id: probe_every
  label: Probe Every (frames)
  dtype: int
  default: '1'
  hide: ${ 'all' if switch == 'external' else 'part' if probe_every == 1 else 'none' }
- id: start
  label: First Frame (sample)
  dtype: raw
  default: None
  hide: ${ 'part' if start is None else 'none' }
- id: converter_hz
  label: Converter Offset (Hz)
  dtype: real
  default: '0'
  hide: ${ 'part' if converter_hz == 0 else 'none' }
- id: window
  label: Window (frames)
  dtype: int
  default: '100'
- id: method
  label: Method
  dtype: enum
  options: [ml, paper]
  option_labels: [Maximum likelihood, As in the paper]
  hide: ${ 'part' if method == 'ml' else 'none' }
- id: interval
  label: Report Every (frames)
  dtype: raw
  default: None
  hide: ${ 'part' if interval is None else 'none' }
- id: band
  label: Measure Band
  category: Estimator
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if band else 'part' }
- id: clip_level
  label: Clip Level
  dtype: raw
  default: None
  hide: part
- id: channel_output
  label: Channel Output
  dtype: enum
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: deadband_db
  label: Deadband (dB)
  category: Controller
  dtype: real
  default: '0.1'
  hide: ${ 'part' if deadband_db == 0.1 else 'none' }
- id: hold
  label: Hold
  category: Controller
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if hold else 'part' }
- id: bypass
  label: Bypass
  category: Controller
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if bypass else 'part' }
- id: use_bridges
  label: Use Bridges
  category: Controller
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if use_bridges else 'none' }
- id: match_band
  label: Match Band
  category: Controller
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if match_band else 'part' }
- id: redesign_probe
  label: Redesign Probe
  category: Controller
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if redesign_probe else 'part' }
- id: max_probe_loss_db
  label: Largest Probe Loss (dB)
  category: Controller
  dtype: raw
  default: None
  hide: ${ 'part' if redesign_probe else 'all' }
- id: probe_states
  label: Probe States (Ω)
  category: Controller
  dtype: raw
  default: None
  hide: ${ 'part' if redesign_probe else 'all' }
- id: save_to
  label: Save Learnt Tuner To
  category: Controller
  dtype: file_save
  default: ''
  hide: ${ 'none' if save_to else 'part' }
- id: driver
  label: Own Tuner Driver
  category: Controller
  dtype: raw
  default: None
  hide: ${ 'part' if driver is None else 'none' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ setup.rx_antennas if setup else 2 }
- domain: message
  id: confirm
  hide: ${ switch != 'confirmed' }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ 1 if channel_output == 'False' else setup.rx_antennas if setup else 2 }
  hide: ${ channel_output == 'False' }
- domain: message
  id: switch
  optional: ${ switch == 'external' }
- domain: message
  id: tuner
  optional: true
- domain: message
  id: command
  optional: true
  hide: ${ switch != 'confirmed' and getattr(setup, 'tuner', True) is None }
- domain: message
  id: estimate
  optional: true
- domain: message
  id: lock
  optional: true
- domain: message
  id: loads
  optional: true
- domain: message
  id: status
  optional: true

asserts:
- ${ 0 <= lead_time <= 10 }
- ${ probe_every >= 1 }
- ${ start is None or start >= 0 }
- ${ window >= 0 }
- ${ interval is None or interval >= 1 }
- ${ clip_level is None or clip_level > 0 }
- ${ deadband_db >= 0 }
- "${ not (redesign_probe and getattr(setup, 'tuner', None))  # only with the ideal tuner }"

templates:
  imports: |-
    from gnuradio import antmatch
    from gnuradio.antmatch.blocks.runtime import companion as antmatch_grc
  make: |-
    antmatch.adaptive_receiver(
        ${setup},
        switch='${switch}',
        lead_time=${lead_time},
        probe_every=${probe_every},
        start=${start},
        converter_hz=${converter_hz},
        window=${window},
        method='${method}',
        interval=${interval},
        clip_level=${clip_level},
        channel_output=${channel_output},
        deadband_db=${deadband_db},
        hold=${hold},
        bypass=${bypass},
        use_bridges=${use_bridges},
        redesign_probe=${redesign_probe},
        max_probe_loss_db=${max_probe_loss_db},
        probe_states=${probe_states},
        driver=${driver},
        save_to=${save_to},
        band=${band},
        match_band=${match_band},
    )
  callbacks:
  - antmatch_grc.adjust(self.${id}.set_lead_time, ${lead_time})
  - antmatch_grc.adjust(self.${id}.set_probe_every, ${probe_every})
  - antmatch_grc.adjust(self.${id}.set_window, ${window})
  - antmatch_grc.adjust(self.${id}.set_deadband_db, ${deadband_db})
  - antmatch_grc.adjust(self.${id}.set_hold, ${hold})
  - antmatch_grc.adjust(self.${id}.set_bypass, ${bypass})
  - antmatch_grc.adjust(self.${id}.set_use_bridges, ${use_bridges})

documentation: |-
  The whole receiver in one block: a Load-Switch Tagger, an Impedance Estimator and a Match Controller, wired as a loop.

  Probe Switch: "Driven from outside" means that other hardware switches in every frame, as in a recording. "Ordered" sends timed orders, for the Antenna Simulator. "Ordered and confirmed" counts a frame as probed only once the USRP Switch has confirmed it.
  Lead Time: how long before a frame its switch order is sent. It must cover the latency to the switch.
  Probe Every: order the switch for one frame in this many. This and the lead time can change live.
  First Frame: a frame's known first sample, in place of the search. The DFT training needs it.
  Converter Offset: behind a frequency converter, the antennas' frequency minus the radio's rx_freq.

  Window: the number of recent frames in an estimate; 0 keeps all. It can change live. A longer window is more accurate and slower to follow.
  Report Every: frames from one estimate to the next; None is 0.1 s of signal, and at least 25 frames.
  Measure Band: give each estimate a curve across the training's band.
  Clip Level: drop frames in which I or Q reaches this amplitude.
  Channel Output: pass the streams on, with each frame's channel estimate, for the Payload Detector.

  Deadband: retune only to gain more than this, and more than the estimate's uncertainty.
  Hold: leave the tuner where it is.
  Bypass: take the tuner out of the path.
  Use Bridges: let the parts between the ports move. Otherwise they stay at rest.
  These four can change live.
  Match Band: match for the mean over the signal's band, and not for its centre.
  Redesign Probe: give the simulator the best probe for the estimated antenna. It may be limited to a Largest Probe Loss, or to a list of Probe States.
  Own Tuner Driver: an antmatch.TunerDriver of yours, in place of the one that the setup names.

  Streams: one in for each receive antenna; as many out with Channel Output.
  Tags read: rx_time, rx_rate, rx_freq.
  Tags added, with Channel Output: antmatch_frame, antmatch_channel.
  Messages in:
    confirm: from the USRP Switch.
  Messages out:
    switch: orders, to the Antenna Simulator or the USRP Switch.
    tuner: to the Antenna Simulator.
    command: a pSemi tuner's GPIO writes, to the USRP Switch's untimed port.
    estimate, lock, loads, status: to the Match Display's ports of these names.

file_format: 1
