# SPDX-License-Identifier: GPL-3.0-or-later
"""Messages for the ``command`` port of gr-uhd's USRP blocks, as ``usrp_block_impl.cc`` reads them.

A command time stays set for the whole motherboard until it is cleared. Every message here
therefore states its own time, or clears it, and several senders can share the port.

They share the radio's queue as well, which runs in order. An untimed write waits behind timed
ones, and on a B210 it then blocks the USRP Source. Where a ``usrp_switch`` drives the same radio,
send untimed writes to its ``untimed`` port, which passes them on while the queue is empty.
"""

import pmt

from ...errors import InputError
from ...link.clock import DeviceTime
from .codec import Pmt

_TIME, _MBOARD, _GPIO, _BANK, _ATTR, _VALUE, _MASK = map(
    pmt.intern, ("time", "mboard", "gpio", "bank", "attr", "value", "mask")
)


def gpio_command(
    bank: str,
    attr: str,
    value: int,
    mask: int,
    mboard: int = 0,
    time: DeviceTime | None = None,
) -> Pmt:
    """Return a write of ``attr`` ("CTRL", "DDR" or "OUT") to the pins in ``mask``.

    Without ``time`` it runs as soon as the commands before it have. After timed writes, send
    ``clear_time_command``, or the user's next change of gain or frequency is timed too.
    """
    # Doubles, because gr-uhd refuses a uint64 here and a long may have only 31 bits.
    gpio = pmt.acons(_MASK, pmt.from_double(mask), pmt.PMT_NIL)
    gpio = pmt.acons(_VALUE, pmt.from_double(value), gpio)
    gpio = pmt.acons(_ATTR, pmt.intern(attr), gpio)
    gpio = pmt.acons(_BANK, pmt.intern(bank), gpio)
    return pmt.acons(_GPIO, gpio, _time_command(time, mboard))


def output_commands(bank: str, value: int, mask: int, mboard: int = 0) -> list[Pmt]:
    """Return the untimed writes that make the pins in ``mask`` outputs, set to ``value``."""
    writes = (("CTRL", 0), ("DDR", mask), ("OUT", value))
    return [gpio_command(bank, attr, bits, mask, mboard) for attr, bits in writes]


def clear_time_command(mboard: int = 0) -> Pmt:
    """Return the message after which commands are untimed again."""
    return _time_command(None, mboard)


def check_untimed(command: Pmt) -> None:
    """Raise InputError unless ``command`` is a dictionary that sets no command time."""
    if not pmt.is_dict(command):
        raise InputError("a USRP command must be a dictionary")
    if not pmt.is_null(pmt.dict_ref(command, _TIME, pmt.PMT_NIL)):
        raise InputError("the command has a time of its own")


def _time_command(time: DeviceTime | None, mboard: int) -> Pmt:
    # A pair, although the rx_time tag is a tuple.
    when = (
        pmt.PMT_NIL
        if time is None
        else pmt.cons(pmt.from_uint64(time[0]), pmt.from_double(time[1]))
    )
    return pmt.acons(_TIME, when, pmt.acons(_MBOARD, pmt.from_long(mboard), pmt.PMT_NIL))
