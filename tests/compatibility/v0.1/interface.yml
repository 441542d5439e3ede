names:
  Estimate:
    call: [status, message='', z=None, s_covariance=None, signs_known=True, f=None, channel_covariance=None,
      chain_gains=None, noise=None, snr_db=None, cfo_hz=None, frames_used=0, frames_rejected=0, sample=0,
      epoch=0]
    members:
      aligned: [z]
      cfo_hz: null
      chain_gains: null
      channel_covariance: null
      contains: [z, level=0.95]
      draw: [rng, count]
      epoch: null
      f: null
      frames_rejected: null
      frames_used: null
      message: null
      noise: null
      ok: null
      s: null
      s_covariance: null
      sample: null
      signs_known: null
      snr_db: null
      status: null
      to_json: []
      z: null
      z_std: null
  InputError:
    bases: [ValueError, Exception]
  Setup:
    members:
      files: null
      frame: null
      frequency: null
      loads: [tuner=None]
      networks: null
      path: null
      rx_antennas: null
      sample_rate: null
      switch: null
      tuner: null
      unknown_chains: null
      z_receiver: null
  TunerDriver:
    call: []
    members:
      apply: [codes]
      close: []
      open: []
      verify: [codes]
  TunerError:
    bases: [Exception]
  adaptive_receiver:
    call: [setup, switch='ordered', '*', lead_time=0.005, probe_every=1, start=None, window=100, method='ml',
      interval=None, clip_level=None, channel_output=False, deadband_db=0.1, hold=False, bypass=False,
      driver=None, redesign_probe=False, max_probe_loss_db=None, probe_states=None]
    members:
      estimate: []
      set_bypass: [bypass]
      set_deadband_db: [deadband_db]
      set_hold: [hold]
      set_lead_time: [lead_time]
      set_probe_every: [probe_every]
      set_window: [window]
  antenna_simulator:
    call: [setup, antenna=0.5, snr_db=20.0, fading='iid', seed=0, switch='external', '*', hand=0.0, speed_kmh=50.0,
      correlation=0.0, latency=None, lockstep=False, queue_depth=4096, '**impairments']
    members:
      missed_orders: []
      overflow: [count]
      set_antenna: [antenna, at=None]
      set_hand: [hand, at=None]
      set_snr_db: [snr_db]
      truth: []
  estimate_logger:
    call: [path='estimates.csv']
    members:
      set_path: [path]
  impedance_estimator:
    call: [setup, window=100, method='ml', interval=None, channel_output=False, clip_level=None]
    members:
      estimate: []
      phase_error: []
      set_window: [window]
      statistics: []
  load_setup:
    call: [path, '*', calibrated=True]
  load_switch_tagger:
    call: [setup, switch='external', lead_time=0.005, probe_every=1, start=None]
    members:
      set_lead_time: [lead_time]
      set_probe_every: [probe_every]
      status: []
  make_setup:
    call: [mapping=None, base_dir='.', '**keys']
  match_controller:
    call: [setup, deadband_db=0.1, hold=False, bypass=False, delay=None, '*', driver=None, redesign_probe=False,
      max_probe_loss_db=None, probe_states=None]
    members:
      set_bypass: [bypass]
      set_deadband_db: [deadband_db]
      set_hold: [hold]
  match_display:
    call: [setup, span=10.0, title='']
    members:
      set_span: [span]
      widget: []
  payload_detector:
    call: [setup, seed=0, window=100, stream_output=False]
    members:
      bit_errors: []
      set_window: [window]
  payload_source:
    call: [setup, seed=0]
    members: {}
  recorder:
    call: [setup, path='recording', datatype='cf32_le', overwrite=False]
    members: {}
  recording_source:
    call: [path, setup, repeat=False, frame_tags=False, datatype=None]
    members: {}
  training_inserter:
    call: [setup, beacon=False, amplitude=1.0]
    members:
      set_amplitude: [amplitude]
  usrp_switch:
    call: [setup, clock=...]
    members:
      set_usrp: [usrp]
  circuit.dipoles.dipole_array:
    call: [count, spacing, '*', length=0.475, radius=0.001]
  circuit.dipoles.clarke_correlation:
    call: [count, spacing]
  circuit.matching.conjugate_tuner:
    call: [z_antenna, switch=None, z_receiver=None, per_port=False]
  circuit.matching.mismatch_loss_db:
    call: [z_antenna, load, covariance=None]
  circuit.networks.Load:
    call: [gamma, transfer]
    members:
      gamma: null
      ideal: [z]
      of: [network]
      response: [s_antenna]
      transfer: null
      z: null
  estimation.bounds.Conditions:
    call: [frame=..., snr_db=20.0, frames=1, spatial_correlation=None, temporal_correlation=None, unknown_chains=False]
    members: {frame: null, frames: null, snr_db: null, spatial_correlation: null, temporal_correlation: null,
      unknown_chains: null}
  estimation.bounds.Bound:
    members: {relative_error: null, s_covariance: null, z: null, z_covariance: null, z_std: null}
  estimation.bounds.frames_for_accuracy:
    call: [z_antenna, loads, conditions, accuracy]
  estimation.bounds.impedance_bound:
    call: [z_antenna, loads, conditions]
  estimation.bounds.cramer_rao_bound:
    call: [f, channel_covariance, noise, tx_antennas, packets=1, temporal_correlation=None]
  estimation.bounds.miller_chang_bound:
    call: [f, channel_covariance, noise, tx_antennas, packets=1]
  estimation.capacity.excess_power_db:
    call: [z_antenna, z_estimates, covariance=None]
  estimation.capacity.effective_snr:
    call: [snr, tx_antennas, training]
  estimation.capacity.capacity_lower_bound:
    call: [snr, channel_covariance, tx_antennas, '*', draws=2000, seed=0]
  estimation.capacity.capacity_upper_bound:
    call: [snr, channel_covariance, tx_antennas]
  estimation.channel.mmse_channel:
    call: [despread, response, channel_covariance, noise]
  estimation.channel.mmse_error:
    call: [response, channel_covariance, noise]
  estimation.correlated.estimate_f_correlated:
    call: [statistic, noise, temporal_correlation]
  estimation.correlated.log_likelihood:
    call: [statistic, f, channel_covariance, noise, temporal_correlation]
  estimation.example.Z_ANTENNA: {}
  estimation.example.Z_PROBE: {}
  estimation.example.Z_RECEIVE: {}
  estimation.example.example_conditions:
    call: [snr_db, speed_kmh=None, '*', packets=10, tx_antennas=4, spacing=0.5]
  estimation.fit.fit_impedance:
    call: [covariance, snapshots, loads, noise, '*', unknown_chains=False]
  estimation.least_squares.least_squares_f:
    call: [covariance]
  estimation.paper.sufficient_statistic:
    call: [samples, frame]
  estimation.paper.sample_covariance:
    call: [statistic]
  estimation.paper.estimate_f:
    call: [covariance, noise]
  estimation.paper.f_from_impedance:
    call: [z_antenna, z1, z2]
  estimation.paper.impedance_from_f:
    call: [f, z1, z2, '*', symmetric=True]
  estimation.paper.ClosedForm:
    call: [z1, z2]
    members:
      impedance: [covariance]
  estimation.policy.MatchPolicy:
    call: [link, deadband_db=0.1, hold=False, bypass=False]
    members:
      announce: [loads]
      deadband_db: null
      decide: [estimate, propose]
  estimation.probe.assess_probe:
    call: [z_antenna, receive, probe, conditions]
  estimation.probe.choose_probe:
    call: [z_antenna, receive, states, conditions=None, '*', max_loss_db=None]
  estimation.probe.design_probe:
    call: [z_antenna, receive, conditions=None, '*', max_loss_db=None, structure='per-port']
  estimation.probe.Probe:
    members: {bound: null, channel_loss_db: null, load: null, loss_db: null}
  estimation.receiver.FrameEstimator:
    call: [link, window=100, method='ml', interval=None, clip_level=None]
    members:
      cfo: null
      count_lost: [frames=1]
      estimate: []
      no_estimate: [status, detail='', sample=None]
      phase_error: []
      push: [samples, sample=0]
      push_stream: [channels, starts, sample=0]
      reacquire: [cfo=0.0]
      reset: []
      set_delay: [delay]
      set_loads: [loads, epoch=0]
      set_window: [window]
      statistics: []
  estimation.result.to_parameters:
    call: [s]
  estimation.result.Estimate:
    call: [status, message='', z=None, s_covariance=None, signs_known=True, f=None, channel_covariance=None,
      chain_gains=None, noise=None, snr_db=None, cfo_hz=None, frames_used=0, frames_rejected=0, sample=0,
      epoch=0]
    members:
      aligned: [z]
      cfo_hz: null
      chain_gains: null
      channel_covariance: null
      contains: [z, level=0.95]
      draw: [rng, count]
      epoch: null
      f: null
      frames_rejected: null
      frames_used: null
      message: null
      noise: null
      ok: null
      s: null
      s_covariance: null
      sample: null
      signs_known: null
      snr_db: null
      status: null
      to_json: []
      z: null
      z_std: null
  estimation.trials.draw_statistic:
    call: [z_antenna, loads, conditions, trials, rng]
  estimation.trials.clarke_packets:
    call: [packets, doppler]
  files.recording.RecordingWriter:
    call: [path, channels, sample_rate, frequency=None, '*', datatype='cf32_le', description='', frames=False]
    members:
      add_frame: [sample, fields]
      close: []
      start_capture: [lost=0, frequency=None, sample_rate=None]
      write: [samples]
  files.recording.open_recording:
    call: [path, link=None, datatype=None]
  files.recording.Recording:
    members:
      chunks: [size=65536]
      files: null
      frames: []
      has_frames: null
      reader: []
      stretches: []
      truncate: [length]
      verify: []
  files.setup.save_setup:
    call: [mapping, path]
  files.touchstone.read_antenna:
    call: [path, frequency]
  files.touchstone.write_touchstone:
    call: [path, frequency, '*', s=None, z=None, comment='']
  link.frame.Frame:
    call: [tx_antennas=2, training='zadoff-chu', block=32, guard=8, period=400, 'schedule=(''receive'',
        ''probe'', ''probe'', ''receive'')', oversampling=1, rolloff=0.35, max_cfo=0.01]
    members: {block: null, guard: null, length: null, load_names: null, max_cfo: null, oversampling: null,
      period: null, pilots: null, repeats_training: null, rolloff: null, schedule: null, slot_length: null,
      slot_loads: null, slots: null, switchings: null, training: null, tx_antennas: null, waveform: null}
  link.impairments.Impairments:
    call: [delay=0.0, drift_ppm=0.0, echoes_db=(), cfo_hz=0.0, linewidth_hz=0.0, settling=0, gains=1.0,
      noise_db=0.0, dc=0.0, level=0.1, clip=None, bursts=0.0, burst_db=10.0, burst_length=100, overflows=()]
    members:
      burst_db: null
      burst_length: null
      bursts: null
      cfo_hz: null
      clip: null
      dc: null
      delay: null
      drift_ppm: null
      echoes_db: null
      gains: null
      level: null
      linewidth_hz: null
      noise_db: null
      overflows: null
      per_chain: [name, chains]
      settling: null
  link.scene.Scene:
    call: [link, z_antenna, snr_db=20.0, fading='iid', seed=0, '*', impairments=None, speed_kmh=50.0,
      correlation=0.0, switch='external', queue_depth=4096]
    members:
      frame_start: [frame]
      frames: [count]
      loss_db: null
      needed: [ticks]
      next_delivered: null
      overflow: [count]
      receive: [ticks=None]
      run: [ticks]
      send: [samples]
      set_antenna: [z_antenna, at=None]
      set_snr_db: [snr_db]
      set_tuner: [network, at=None, switch=None]
      trainings: [count]
  link.sync.Synchroniser:
    call: [frame, rx_antennas, start=None, lead=None, probe_every=1]
    members:
      locked: null
      position: null
      push: [samples]
      restart: []
      set_probing: [lead, probe_every]
      skip: [count]
      void_orders: []
  blocks.protocol.codec.encode:
    call: [message]
  blocks.protocol.codec.decode:
    call: [kind, message]
  blocks.protocol.messages.decode_estimate:
    call: [message, ports=None]
  blocks.protocol.messages.SwitchMessage:
    call: [position, start=None, origin=None, rate=None]
    members: {origin: null, position: null, rate: null}
  blocks.protocol.messages.Confirmation:
    call: [start]
    members: {}
  blocks.protocol.messages.LoadsMessage:
    call: [epoch, loads=None, start=None, settle=0]
    members: {epoch: null, loads: null, settle: null}
  blocks.protocol.messages.LockStatus:
    call: [locked, sample=0, message='']
    members: {locked: null, message: null, sample: null}
  blocks.protocol.messages.Progress:
    call: [sample, estimates]
    members: {estimates: null, sample: null}
  blocks.protocol.matching.TunerMessage:
    call: [estimates=0, network=None, start=None, switch=None]
    members: {estimates: null, network: null, switch: null}
  blocks.protocol.matching.MatchStatus:
    call: [state, message='', sample=0, epoch=0, retunes=0, z_load=None, loss_db=None, gain_db=None, uncertainty_db=None]
    members: {epoch: null, gain_db: null, loss_db: null, message: null, retunes: null, sample: null, state: null,
      uncertainty_db: null, z_load: null}
  blocks.protocol.matching.Truth:
    call: [sample, z, z_load, loss_db]
    members: {loss_db: null, sample: null, z: null, z_load: null}
  blocks.protocol.payload.BitErrors:
    call: [sample, ber, bits, errors]
    members: {ber: null, bits: null, errors: null, sample: null}
  blocks.protocol.tags.FrameTag:
    call: [probed, epoch=0, loads=None, delay=0, cfo=0.0, lock=0]
    members: {cfo: null, delay: null, epoch: null, loads: null, lock: null, probed: null}
  blocks.protocol.tags.ChannelTag:
    call: [sample, h, noise, cfo=0.0]
    members: {cfo: null, h: null, noise: null, sample: null}
  blocks.companion.adjust:
    call: [setter, value]
  blocks.companion.check:
    call: [fields]
  blocks.companion.folder_of:
    call: [flowgraph]
  blocks.companion.locate:
    call: [path, folder]
  blocks.companion.preview:
    call: [fields]
commands:
  demo:
    --antenna: {}
    --frequency: {}
    --snr: {default: '20.0'}
    --seed: {default: '0'}
    --fading:
      default: iid
      choices: [iid, clarke, static]
    --frames: {}
    --plot: {}
    --no-plot: {values: 0, default: 'False'}
    --json: {values: 0, default: 'False'}
  estimate:
    argument 1: {values: +, required: true}
    --setup: {required: true}
    --start: {}
    --method:
      default: ml
      choices: [ml, paper]
    --window: {default: '0'}
    --datatype: {}
    --clip-level: {}
    --any-frequency: {values: 0, default: 'False'}
    --verify: {values: 0, default: 'False'}
    --touchstone: {}
    --plot: {}
    --log: {}
    --json: {values: 0, default: 'False'}
  simulate:
    --out: {required: true}
    --setup: {}
    --frequency: {}
    --antenna: {}
    --spacing: {}
    --impedance: {values: +}
    --hand: {default: '0.0'}
    --frames: {default: '200'}
    --snr: {default: '20.0'}
    --fading:
      default: iid
      choices: [iid, clarke, static]
    --speed: {default: '50.0'}
    --correlation: {default: '0.0'}
    --seed: {default: '0'}
    --datatype: {default: cf32_le}
    --force: {values: 0, default: 'False'}
    --json: {values: 0, default: 'False'}
    --delay: {}
    --drift-ppm: {}
    --cfo-hz: {}
    --linewidth-hz: {}
    --settling: {}
    --level: {}
    --clip: {}
    --bursts: {}
    --burst-db: {}
    --echoes-db: {values: +}
    --gains: {values: +}
    --noise-db: {values: +}
    --dc: {values: +}
    --overflow: {values: 2}
    --stuck: {values: 0, default: 'False'}
  design-probe:
    --antenna: {required: true}
    --frequency: {}
    --setup: {}
    --snr: {default: '20'}
    --max-loss: {}
    --frames: {default: '100'}
    --accuracy: {default: '1'}
    --structure:
      choices: [common, per-port, coupled]
    --among: {values: +}
    --json: {values: 0, default: 'False'}
  reproduce:
    --out: {required: true}
    --quick: {values: 0, default: 'False'}
    --beyond: {values: 0, default: 'False'}
    --seed: {default: '0'}
    --jobs: {}
  calibrate:
    --setup: {required: true}
    --source: {values: +, required: true}
    --out: {required: true}
    --force: {values: 0, default: 'False'}
    --start: {}
    --datatype: {}
    --any-frequency: {values: 0, default: 'False'}
    --json: {values: 0, default: 'False'}
  waveform:
    --setup: {required: true}
    --out: {required: true}
    --datatype: {}
    --frames: {default: '1'}
    --peak: {default: '0.7'}
    --payload:
      default: silence
      choices: [silence, qpsk]
    --seed: {default: '0'}
    --force: {values: 0, default: 'False'}
    --json: {values: 0, default: 'False'}
  doctor:
    --json: {values: 0, default: 'False'}
blocks:
  antmatch_adaptive_receiver:
    setup: {default: antmatch_setup_0}
    switch:
      default: ordered
      choices: [external, ordered, confirmed]
    lead_time: {default: '0.005'}
    probe_every: {default: '1'}
    start: {default: None}
    window: {default: '100'}
    method:
      choices: [ml, paper]
    interval: {default: None}
    clip_level: {default: None}
    channel_output:
      choices: ['False', 'True']
    deadband_db: {default: '0.1'}
    hold:
      default: 'False'
      choices: ['False', 'True']
    bypass:
      default: 'False'
      choices: ['False', 'True']
    redesign_probe:
      default: 'False'
      choices: ['False', 'True']
    max_probe_loss_db: {default: None}
    probe_states: {default: None}
    driver: {default: None}
    inputs confirm: {}
    outputs switch: {}
    outputs tuner: {}
    outputs command: {}
    outputs estimate: {}
    outputs lock: {}
    outputs loads: {}
    outputs status: {}
  antmatch_antenna_simulator:
    setup: {default: antmatch_setup_0}
    kind:
      choices: [dipoles, impedance, file]
    spacing: {default: '0.5'}
    z: {default: 73+42j}
    path: {}
    hand: {default: '0'}
    snr_db: {default: '20'}
    fading:
      choices: [iid, clarke, static]
    speed_kmh: {default: '50'}
    correlation: {default: '0'}
    switch:
      choices: [external, ordered]
    seed: {default: '0'}
    cfo_hz: {default: '0'}
    drift_ppm: {default: '0'}
    delay: {default: '0'}
    echoes_db: {default: '[]'}
    linewidth_hz: {default: '0'}
    settling: {default: '0'}
    gains: {default: '1'}
    noise_db: {default: '0'}
    dc: {default: '0'}
    level: {default: '0.1'}
    clip: {default: None}
    bursts: {default: '0'}
    burst_db: {default: '10'}
    burst_length: {default: '100'}
    overflows: {default: '[]'}
    latency: {default: None}
    lockstep:
      choices: ['False', 'True']
    queue_depth: {default: '4096'}
    inputs switch: {}
    inputs tuner: {}
    inputs progress: {}
    outputs confirm: {}
    outputs truth: {}
  antmatch_estimate_logger:
    path: {default: estimates.csv}
    inputs estimate: {}
  antmatch_impedance_estimator:
    setup: {default: antmatch_setup_0}
    window: {default: '100'}
    method:
      choices: [ml, paper]
    interval: {default: None}
    clip_level: {default: None}
    channel_output:
      choices: ['False', 'True']
    outputs estimate: {}
    outputs progress: {}
    outputs channel: {}
  antmatch_load_switch_tagger:
    setup: {default: antmatch_setup_0}
    switch:
      choices: [external, ordered, confirmed]
    lead_time: {default: '0.005'}
    probe_every: {default: '1'}
    start: {default: None}
    inputs loads: {}
    inputs confirm: {}
    outputs switch: {}
    outputs status: {}
  antmatch_match_controller:
    setup: {default: antmatch_setup_0}
    deadband_db: {default: '0.1'}
    hold:
      default: 'False'
      choices: ['False', 'True']
    bypass:
      default: 'False'
      choices: ['False', 'True']
    redesign_probe:
      default: 'False'
      choices: ['False', 'True']
    max_probe_loss_db: {default: None}
    probe_states: {default: None}
    driver: {default: None}
    delay: {default: None}
    inputs estimate: {}
    outputs loads: {}
    outputs tuner: {}
    outputs status: {}
    outputs command: {}
  antmatch_match_display:
    setup: {default: antmatch_setup_0}
    title: {default: ''}
    span: {default: '10'}
    gui_hint: {}
    inputs estimate: {}
    inputs lock: {}
    inputs loads: {}
    inputs status: {}
    inputs truth: {}
    inputs ber: {}
  antmatch_payload_detector:
    setup: {default: antmatch_setup_0}
    seed: {default: '0'}
    window: {default: '100'}
    stream_output:
      choices: ['False', 'True']
    outputs ber: {}
  antmatch_payload_source:
    setup: {default: antmatch_setup_0}
    seed: {default: '0'}
  antmatch_recorder:
    setup: {default: antmatch_setup_0}
    path: {default: recording}
    datatype:
      choices: [cf32_le, ci16_le]
    overwrite:
      default: 'False'
      choices: ['False', 'True']
  antmatch_recording_source:
    setup: {default: antmatch_setup_0}
    path: {default: recording.sigmf-meta}
    repeat:
      default: 'False'
      choices: ['False', 'True']
    frame_tags:
      default: 'False'
      choices: ['False', 'True']
    datatype: {default: ''}
  antmatch_setup:
    source:
      choices: [typed, file]
    path: {}
    frequency: {default: 2.1e9}
    sample_rate: {default: 1e6}
    rx_antennas: {default: '2'}
    tx_antennas: {default: '2'}
    receive: {default: '50'}
    probe: {default: 467-95j}
    chains:
      choices: [matched, unknown]
    training:
      choices: [zadoff-chu, dft, file]
    training_path: {}
    block: {default: '32'}
    guard: {default: '8'}
    period: {default: '400'}
    schedule: {default: '[''receive'', ''probe'', ''probe'', ''receive'']'}
    oversampling: {default: '1'}
    rolloff: {default: '0.35'}
    max_cfo: {default: '0.01'}
    more: {default: '{}'}
    fault: {}
  antmatch_training_inserter:
    setup: {default: antmatch_setup_0}
    beacon:
      choices: ['False', 'True']
    amplitude: {default: '1.0'}
  antmatch_usrp_switch:
    setup: {default: antmatch_setup_0}
    usrp: {default: ''}
    inputs switch: {}
    inputs untimed: {}
    outputs command: {}
    outputs confirm: {}
