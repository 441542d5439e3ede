id: antmatch_usrp_switch
label: USRP Switch
category: '[Antenna Match]'
flags: [python]

parameters:
- id: setup
  label: Setup
  dtype: raw
  default: antmatch_setup_0
  hide: part
- id: usrp
  label: USRP Source ID
  dtype: name
  default: ''
  hide: ${ 'none' if usrp else 'part' }

inputs:
- domain: message
  id: switch
- domain: message
  id: untimed
  optional: true

outputs:
- domain: message
  id: command
- domain: message
  id: confirm

asserts:
- "${ getattr(setup, 'switch', True)  # the setup needs a switch section }"
- "${ antmatch_grc.check_usrp(setup, usrp)  # a B210 hangs with two channels one way and one the other }"

templates:
  imports: |-
    from gnuradio import antmatch
    from gnuradio.antmatch.blocks.runtime import companion as antmatch_grc
  make: |-
    <%
      from gnuradio.antmatch.blocks.runtime import companion
      channels = companion.sink_channels(str(usrp))[0] or 0
    %>\
    antmatch.usrp_switch(${setup}, tx_channels=${channels})
    % if usrp:
    self.${id}.set_usrp(self.${usrp})
    % endif

documentation: |-
  Drives the probe switch from a USRP's GPIO pins, with timed commands. The setup needs a "switch" section. Set the tagger's Probe Switch to "Ordered and confirmed", and its Lead Time to the setup's switch.lead_time.

  USRP Source ID: the ID of the USRP Source block. With it, stopping the flowgraph always restores the receive load.

  A B210 cannot receive on two channels while it sends on one, or the reverse. The block refuses that if the USRP Sink has the Source's Device Address.

  Streams and tags: none.
  Messages in:
    switch: the tagger's orders.
    untimed: other commands for the same USRP, such as a tuner's. They are passed on between timed ones.
  Messages out:
    command: to the USRP Source.
    confirm: to the tagger, for each frame whose commands left in time.

file_format: 1
