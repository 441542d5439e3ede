# SPDX-License-Identifier: GPL-3.0-or-later
"""Describes the public interface as plain values, and says where a later one breaks it.

A release's list is made on that release, from the names that its manual shows:

    python surface.py NAMES.txt GRC_FOLDER > interface.yml
"""

import argparse
import dataclasses
import inspect
import sys
from importlib import import_module
from pathlib import Path

import yaml

PACKAGE = "gnuradio.antmatch"
# GNU Radio's scheduler calls these, and no user does.
SCHEDULER = {"work", "general_work", "handle_general_work", "forecast", "start", "stop"}


def find(name):
    module, _, last = f"{PACKAGE}.{name}".rpartition(".")
    return getattr(import_module(module), last)


def parameters(function):
    """Return words such as "z", "snr_db=20.0", "*" and "**keys", in the signature's order."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + _default(each.default))
    return [word for word in words if word != "self"]


def _default(value):
    if value is inspect.Parameter.empty:
        return ""
    plain = value is None or isinstance(value, int | float | complex | str | tuple)
    return f"={value!r}" if plain else "=..."


def members(kind):
    """Return the parameters of a class's public methods, and None for its other attributes."""
    found = {}
    if dataclasses.is_dataclass(kind):
        found = dict.fromkeys(field.name for field in dataclasses.fields(kind))
    found |= dict.fromkeys(getattr(kind, "_fields", ()))
    for base in kind.__mro__:
        for name in vars(base) if base.__module__.startswith(PACKAGE) else ():
            value = getattr(kind, name, None)
            method = inspect.isfunction(value) or inspect.ismethod(value)
            found[name] = parameters(value) if method else None
    return {name: found[name] for name in sorted(found.keys() - SCHEDULER) if name[0] != "_"}


def describe(name):
    value = find(name)
    if not inspect.isclass(value):
        return {"call": parameters(value)} if callable(value) else {}
    if issubclass(value, Exception):
        return {"bases": [base.__name__ for base in value.__mro__[1:-2]]}
    return {"call": parameters(value), "members": members(value)}


def commands():
    """Return each command's positional arguments in order, and its flags."""
    found = {}
    for name in import_module(f"{PACKAGE}.cli.main").COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"{PACKAGE}.cli.{name.replace('-', '_')}").configure(parser)
        found[name], position = {}, 0
        for action in parser._actions:
            position += not action.option_strings
            for flag in action.option_strings or [f"argument {position}"]:
                found[name][flag] = {
                    "values": action.nargs,
                    "default": None if action.default is None else str(action.default),
                    "required": action.required or None,
                    "choices": action.choices and [str(choice) for choice in action.choices],
                }
    return found


def blocks(folder):
    """Return each Companion block's parameters and message ports."""
    found = {}
    for path in sorted(Path(folder).glob("*.block.yml")):
        block = yaml.safe_load(path.read_text("utf-8"))
        found[block["id"]] = {
            each["id"]: {"default": each.get("default"), "choices": each.get("options")}
            for each in block["parameters"]
        } | {
            f"{side} {port['id']}": {}
            for side in ("inputs", "outputs")
            for port in block.get(side, ())
            if port.get("domain") == "message"
        }
    return found


def call_breaks(old, new):
    """Yield why a call that fitted the ``old`` parameters may fail, or differ, with the ``new``."""

    def split(words):
        named = dict(word.partition("=")[::2] for word in words if word[0] != "*")
        count = next((k for k, word in enumerate(words) if word[0] == "*"), len(words))
        return named, list(named)[:count], {word.count("*") for word in words if word != "*"} - {0}

    (was, order, stars), (now, new_order, new_stars) = split(old), split(new)
    if new_order[: len(order)] != order:
        yield f"the positional parameters were {order}, and are {new_order}"
    if stars - new_stars:
        yield "it no longer takes any number of arguments"
    for name, default in was.items():
        if name not in now and 2 not in new_stars:
            yield f"{name} is gone"
        elif default and now.get(name, default) != default:
            yield f"the default of {name} was {default}, and is {now[name] or 'gone'}"
    yield from (f"{name} is new and has no default" for name in now.keys() - was if not now[name])


def name_breaks(old, new):
    if "call" in old:
        yield from call_breaks(old["call"], new["call"])
    yield from (f"no longer a {base}" for base in old.get("bases", ()) if base not in new["bases"])
    for name, call in old.get("members", {}).items():
        if name not in new["members"] or (call is None) != (new["members"][name] is None):
            yield f"{name} is gone"
        elif call is not None:
            yield from (f"{name}: {why}" for why in call_breaks(call, new["members"][name]))


def option_breaks(old, new):
    """Compare a command's flags, or a block's parameters."""
    for name, now in new.items():
        if now.get("required") and not old.get(name, {}).get("required"):
            yield f"{name} is now required"
    for name, was in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        now = new[name]
        for key in ("default", "values"):
            loosened = key == "values" and (was.get(key), now.get(key)) in _LOOSER_COUNTS
            if was.get(key) != now.get(key) and not loosened:
                yield f"{name}: {key} was {was.get(key)!r}, and is {now.get(key)!r}"
        if now.get("choices") and not set(was.get("choices") or [None]) <= set(now["choices"]):
            yield f"{name} has lost a choice"


_LOOSER_COUNTS = {(None, "?"), (None, "+"), (None, "*"), ("+", "*")}


def _without_blanks(options):
    return {
        name: {key: value for key, value in each.items() if value is not None}
        for name, each in options.items()
    }


if __name__ == "__main__":
    names = {}
    for line in Path(sys.argv[1]).read_text().splitlines():
        name, _, note = line.partition(" ")
        names[name] = describe(name)
        if note == "returned":  # Users get one, and never make one.
            del names[name]["call"]
    interface = {
        "names": names,
        "commands": {name: _without_blanks(each) for name, each in commands().items()},
        "blocks": {name: _without_blanks(each) for name, each in blocks(sys.argv[2]).items()},
    }
    yaml.safe_dump(interface, sys.stdout, default_flow_style=None, sort_keys=False, width=100)
