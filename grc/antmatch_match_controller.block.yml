id: antmatch_match_controller
label: Match Controller
category: '[Antenna Match]'
flags: [python]

parameters:
- id: setup
  label: Setup
  dtype: raw
  default: antmatch_setup_0
  hide: part
- id: deadband_db
  label: Deadband (dB)
  dtype: real
  default: '0.1'
- id: hold
  label: Hold
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if hold else 'part' }
- id: bypass
  label: Bypass
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if bypass else 'part' }
- id: use_bridges
  label: Use Bridges
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'part' if use_bridges else 'none' }
- id: match_band
  label: Match Band
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if match_band else 'part' }
- id: redesign_probe
  label: Redesign Probe
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if redesign_probe else 'part' }
- id: max_probe_loss_db
  label: Largest Probe Loss (dB)
  dtype: raw
  default: None
  hide: ${ 'part' if redesign_probe else 'all' }
- id: probe_states
  label: Probe States (Ω)
  dtype: raw
  default: None
  hide: ${ 'part' if redesign_probe else 'all' }
- id: driver
  label: Own Tuner Driver
  dtype: raw
  default: None
  hide: ${ 'part' if driver is None else 'none' }
- id: save_to
  label: Save Learnt Tuner To
  dtype: file_save
  default: ''
  hide: ${ 'none' if save_to else 'part' }
- id: delay
  label: Lockstep Delay (s)
  dtype: raw
  default: None
  hide: ${ 'part' if delay is None else 'none' }

inputs:
- domain: message
  id: estimate

outputs:
- domain: message
  id: loads
- domain: message
  id: tuner
  optional: true
- domain: message
  id: status
  optional: true
- domain: message
  id: command
  optional: true

asserts:
- ${ deadband_db >= 0 }
- "${ not (redesign_probe and getattr(setup, 'tuner', None))  # only with the ideal tuner }"
- ${ delay is None or 0 <= delay <= 60 }

templates:
  imports: |-
    from gnuradio import antmatch
    from gnuradio.antmatch.blocks.runtime import companion as antmatch_grc
  make: |-
    antmatch.match_controller(
        ${setup},
        deadband_db=${deadband_db},
        hold=${hold},
        bypass=${bypass},
        use_bridges=${use_bridges},
        delay=${delay},
        redesign_probe=${redesign_probe},
        max_probe_loss_db=${max_probe_loss_db},
        probe_states=${probe_states},
        driver=${driver},
        save_to=${save_to},
        match_band=${match_band},
    )
  callbacks:
  - antmatch_grc.adjust(self.${id}.set_deadband_db, ${deadband_db})
  - antmatch_grc.adjust(self.${id}.set_hold, ${hold})
  - antmatch_grc.adjust(self.${id}.set_bypass, ${bypass})
  - antmatch_grc.adjust(self.${id}.set_use_bridges, ${use_bridges})

documentation: |-
  Decides whether to retune, sets the tuner, and announces the new loads. The tuner is the setup's, or else an ideal conjugate match.

  Deadband: retune only to gain more than this, and more than the estimate's uncertainty.
  Hold: leave the tuner where it is.
  Bypass: take the tuner out of the path.
  Use Bridges: let the parts between the ports move. Otherwise they stay at rest.
  These four can change live.
  Match Band: match for the mean over the signal's band, and not for its centre. The estimator needs Measure Band.
  Redesign Probe: give the simulator the best probe for the estimated antenna. It may be limited to a Largest Probe Loss, or to a list of Probe States.
  Own Tuner Driver: an antmatch.TunerDriver of yours, in place of the one that the setup names.
  Save Learnt Tuner To: a calibration file, written at each stop. Name it in the setup to start from it.
  Lockstep Delay: for a simulator in lockstep, the time from an estimate to its retune. None retunes at once.

  Streams and tags: none.
  Messages in:
    estimate: from the Impedance Estimator.
  Messages out:
    loads: to the Load-Switch Tagger.
    tuner: to the Antenna Simulator.
    status: each decision, for the Match Display.
    command: a pSemi tuner's GPIO writes, to the USRP Switch's untimed port.

file_format: 1
