# SPDX-License-Identifier: GPL-3.0-or-later
"""The keys of the ``tuner`` section that describe its driver."""

import os
import re
from collections.abc import Callable
from functools import partial

from ...circuit.tuner_models import AnyTuner
from ...errors import InputError
from ...hardware import kat500, psemi
from ...hardware.driver import TunerDriver
from ...hardware.gpio_switch import DEVICES, GpioSwitch
from ...hardware.lines import Line, SerialLine, TcpLine
from ...hardware.template import Template, Values
from ...hardware.text_instrument import Command, Dialect, TextDriver, fields
from ..section import Key, Section, fold
from ..text import shorten
from .switch import read_bank

DriverFactory = Callable[[psemi.GpioWriter], TunerDriver]

DRIVER_KEYS: dict[str, tuple[str, ...]] = {
    "kat500": ("device", "baud", "timeout", "antenna"),
    "psemi": ("bank", "mboard", "clock", "data", "enable", "enable_level", "write_time"),
    "text": (
        "device",
        "baud",
        "address",
        "timeout",
        "open",
        "set",
        "check",
        "terminator",
        "reply_terminator",
        "labels",
    ),
}
DRIVER_KEYS["simulator"] = tuple(dict.fromkeys(sum(DRIVER_KEYS.values(), ())))

_TERMINATORS = {"lf": "\n", "cr": "\r", "crlf": "\r\n"}


def read_driver(
    section: Section, driver: str, model: AnyTuner, switch: GpioSwitch | None
) -> DriverFactory | None:
    """Return what makes the driver, or None for the simulator."""
    if driver == "psemi":
        return partial(psemi.PsemiDriver, _read_wiring(section, model, switch))
    if driver == "kat500":
        return _read_kat500(section, model)
    if driver == "text":
        lines = _read_lines(section, 9600, model.ports, shared=True)
        dialect = _read_dialect(section, model, shared=len(lines) < model.ports)
        return lambda _: TextDriver([line() for line in lines], dialect)
    return None


def _read_kat500(section: Section, model: AnyTuner) -> DriverFactory:
    if any(dict(own) != kat500.CONTROLS for own in model.port_controls):
        raise section.error("a KAT500's circuit needs the controls side (2), l (256) and c (256)")
    if section.integer("baud", 38400) not in kat500.BAUD_RATES:
        raise section.error(f"a KAT500 runs at one of {kat500.BAUD_RATES}", "baud")
    section.sequence("device")  # Refuses a missing key.
    lines = _read_lines(section, 38400, model.ports, shared=False)
    antenna = section.integer("antenna", None, low=1, high=3)
    return lambda _: kat500.Kat500Driver([line() for line in lines], antenna)


def _read_lines(section: Section, baud: int, ports: int, shared: bool) -> list[Callable[[], Line]]:
    if ("device" in section) == ("address" in section):
        raise section.error("give either a serial 'device' or a TCP 'address'")
    key = "device" if "device" in section else "address"
    listed = section.per_port(key, ports, shared=shared)
    if len({listed.text(i) for i in listed}) < len(listed):
        raise listed.error("an entry is repeated")
    timeout = section.number("timeout", 1.0, unit="s", low=0.01, high=60)
    if key == "address":
        if "baud" in section:
            raise section.error("this goes with a serial 'device'", "baud")
        return [partial(TcpLine, *listed.parse(i, _parse_address), timeout) for i in listed]
    baud = section.integer("baud", baud, low=50, high=12_000_000)
    return [partial(SerialLine, _device(listed, i), baud, timeout) for i in listed]


def _device(section: Section, key: Key) -> str:
    name = section.text(key)
    if not name.isprintable() or not name.strip() or "://" in name:
        raise section.error("expected a serial port, such as /dev/ttyUSB0", key)
    return name if re.fullmatch(r"(?i)COM\d+", name) else os.path.abspath(section.base_dir / name)


def _parse_address(value: object) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([\da-fA-F:.]+)\]|([\w.-]{1,253})):(\d{1,5})", str(value), re.ASCII)
    if match is None or not 1 <= int(match[3]) <= 65535:
        raise InputError(f"{shorten(value)} is not of the form host:port")
    return match[1] or match[2], int(match[3])


def _read_dialect(section: Section, model: AnyTuner, shared: bool) -> Dialect:
    labels = _read_labels(section.section("labels", required=False), model)
    example = fields(0, dict.fromkeys(model.controls, 0), labels)
    commands = _read_commands(section.sequence("set"), example)
    for port, own in enumerate(model.port_controls, 1):
        sent = [each.send for each in commands if each.send and each.applies_to(own)]
        for name in own.keys() - {name for template in sent for name in template.names}:
            raise section.error(
                f"no command sends {{{name}}}" + f" to port {port}" * (port > 1), "set"
            )
    named = {name for command in commands if command.send for name in command.send.names}
    if shared and sum(map(bool, model.port_controls)) > 1 and not named & {"port", "index"}:
        raise section.error("the ports share a connection, so a command must send {port}", "set")
    check = _read_commands(section.sequence("check", required=False), example)
    if check and not any(command.expect for command in check):
        raise section.error("nothing is checked; write {send: ..., expect: ...}", "check")
    terminator = section.parse("terminator", _parse_terminator, "\n")
    return Dialect(
        commands,
        check,
        _read_commands(section.sequence("open", required=False), {}),
        terminator,
        section.parse("reply_terminator", _parse_terminator, terminator),
        labels,
    )


def _read_labels(section: Section, model: AnyTuner) -> dict[str, list[str]]:
    section.allow(*model.controls)
    labels = {}
    for name, count in model.controls.items():
        if name in section:
            words = section.sequence(name)
            if len(words) != count:
                raise words.error(f"it has {len(words)} entries, and the control {count} codes")
            labels[name] = [words.parse(i, _parse_label) for i in words]
    return labels


def _parse_label(value: object) -> str:
    if not re.fullmatch(r"[\w.+-]{1,40}", str(value), re.ASCII):
        raise InputError("a label is one word or number, without spaces or separators")
    return str(value)


def _parse_terminator(value: object) -> str:
    text = _TERMINATORS.get(fold(value), str(value))
    if not re.fullmatch(r"[^\w\\ \x7f-\U0010ffff]{1,4}", text):
        raise InputError("expected LF, CR, CRLF, or punctuation such as ';'")
    return text


def _read_commands(listed: Section, example: Values) -> list[Command]:
    def template(value: object) -> Template:
        text = str(value)
        if not re.fullmatch("[ -~]{0,1000}", text):
            raise InputError("a command is one line of up to 1000 printable ASCII characters")
        return Template(text, example)

    commands = []
    for i in listed:
        if listed.is_section(i):
            step = listed.section(i)
            step.allow("send", "expect", "wait")
            send, expect = (step.parse(key, template, None) for key in ("send", "expect"))
            commands.append(Command(send, expect, step.number("wait", 0, unit="s", low=0, high=60)))
        else:
            commands.append(Command(listed.parse(i, template)))
    return commands


def _read_wiring(section: Section, model: AnyTuner, switch: GpioSwitch | None) -> psemi.PsemiWiring:
    for name, count in model.controls.items():
        if count != psemi.CODES:
            raise section.error(f"a pSemi capacitor has {psemi.CODES} codes, and '{name}' {count}")
    bank = read_bank(section, switch.bank if switch else None)
    mboard = section.integer("mboard", switch.mboard if switch else 0, low=0, high=63)
    pin_counts = [device.pin_count for device in DEVICES.values() if bank.startswith("FP0")]
    pin_count = max(pin_counts, default=32)
    switch_pins = 0  # A mask.
    # FP0 and FP0A are two names for the same header.
    if switch and switch.bank[:3] == bank[:3] and switch.mboard == mboard:
        pin_count = min(pin_count, switch.pin_count)
        switch_pins = switch.mask
    taken: set[int] = set()

    def pin(where: Section, key: Key) -> int:
        number = where.integer(key, low=0, high=pin_count - 1)
        if number in taken:
            raise where.error(f"pin {number} is used twice", key)
        if switch_pins >> number & 1:
            raise where.error(f"pin {number} belongs to the probe switch", key)
        taken.add(number)
        return number

    clock = pin(section, "clock")
    data = pin(section, "data")
    listed = section.per_port("enable", model.ports)
    enable = []
    for pins, controls in zip(map(listed.section, listed), model.port_controls, strict=True):
        pins.allow(*controls)
        enable.append({name: pin(pins, name) for name in controls})
    return psemi.PsemiWiring(
        bank,
        clock,
        data,
        enable,
        active_high=section.choice("enable_level", ("high", "low"), "high") == "high",
        mboard=mboard,
        write_time=section.number("write_time", 0.001, unit="s", low=0, high=1),
    )
