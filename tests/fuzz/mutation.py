# SPDX-License-Identifier: GPL-3.0-or-later
"""Changes to a case that keep its syntax, so that they reach the code behind the parser."""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import deepcopy
from random import Random
from typing import Any

import yaml

from . import cases

_NUMBER = re.compile(r"-?\d+\.?\d*(?:e[+-]?\d+)?")
_NUMBERS = """0 -0 1 -1 2 3 4 8 9 50 -50 64 65 90 180 360 1024 4096 65536 0.5 0.9999999 1.0000001
    0.9999999999999999 1.04 1e-6 1e-9 1e-18 1e-100 1e-160 1e-300 5e-324 1e3 7000 -7000 1e6 1e9
    1e13 1e18 1e100 1e154 1e300 1.7e308 -1.7e308 1e999 2147483648 4611686018427387904
    9223372036854775807 9223372036854775808 18446744073709551616 nan inf -inf 1d3
    1,5 1j 0x10 1_0 ٣ ²"""
_ODD = [None, True, "", " ", ".", "a/b", "\0", "\ud800", "{", "x" * 300, 10**400, [], {}, [[]]]
_WORDS = [
    *rb"""&a *a <<: !!str !%C0%80 !%ED%A0%80 %TAG --- ? | > "\ud800" "\UFFFFFFFF" ~""".split(),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"\r", b"\t", b"[" * 2000, b"9" * 5000),
]
_FIELDS = [b"\0", b"\x7f", b"\x80", b"\xff", b"7", b"9", b"-"]  # Repeated, for archives' headers.
_ODD.append({f"k{k}": 2**62 for k in range(250)})
_SUFFIXES = "s0p s1p s2p s3p s4p s65p z1p ts sigmf sigmf-data antmatch-frames tar gz xz zip cu8"
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Mutator:
    """Splices in parts of the seeds, and extreme numbers. ``scramble`` changes plain bytes."""

    def __init__(self, seeds: list[bytes], scramble: Callable[[bytes, int], bytes]) -> None:
        self._seeds, self._scramble, self._random = seeds, scramble, Random()
        self._lines: list[str] = []
        self._values: dict[str, list[Any]] = defaultdict(list)  # By key.
        self._neighbours: dict[str, list[str]] = defaultdict(list)  # The keys beside each key.
        self._files = [item for seed in seeds for item in cases.split(seed).items()]
        for name, data in self._files:
            if trees := _parse(name, data):
                for parent, key in _places(trees):
                    if isinstance(parent, dict):
                        self._values[key].append(parent[key])
                        self._neighbours[key] += parent
            elif data.isascii():
                self._lines += filter(str.strip, data.decode().splitlines())

    def __call__(self, case: bytes, max_size: int, seed: int) -> bytes:
        self._random.seed(seed)
        pick = self._random.choice
        # Most of a corpus is refused early, and every seed is read to its end.
        files = cases.split(pick([case, case, case, pick(self._seeds)]))
        if not files:
            return self._scramble(case, max_size)
        name, luck = pick([next(iter(files)), pick(list(files))]), self._random.random()
        data = files[name]
        if luck < 0.02:
            renamed = f"{name.partition('.')[0]}.{pick(_SUFFIXES.split())}"
            files = {renamed if key == name else key: value for key, value in files.items()}
        elif luck < 0.04:
            files.update([pick(self._files)])
        elif luck < 0.07:
            k = pick([0, *(word.end() for word in re.finditer(rb"\s", data))])
            files[name] = data[:k] + pick(_WORDS) + b" " + data[k:]
        elif luck < 0.5 and b"\0" in data:
            k = pick([found.start() for found in re.finditer(rb"[^\0]|\Z", data)]) + pick([0, 1, 4])
            field = pick(_FIELDS) * pick([1, 2, 4, 8, 12])
            files[name] = cases.with_checksums(data[:k] + field + data[k + len(field) :])
        elif luck < 0.2 or b"\0" in data or not data:
            room = len(data) + pick([0, 0, 100])
            files[name] = cases.with_checksums(self._scramble(data, max(room, 1)))
        elif trees := _parse(name, data):
            for _ in range(pick([1, 1, 2, 3])):
                self._change_tree(trees)
            files[name] = "".join(f"{json.dumps(tree)}\n" for tree in trees).encode()
        else:
            lines = data.decode(errors="replace").split("\n")
            for _ in range(pick([1, 1, 2, 4])):
                self._change_lines(lines)
            files[name] = "\n".join(lines).encode()
        return cases.join(files)[:max_size]

    def _change_tree(self, trees: list[Any]) -> None:
        pick, luck = self._random.choice, self._random.random()
        parent, key = pick(list(_places(trees)))
        value, named = parent[key], isinstance(parent, dict)
        if luck < 0.1 and parent is not trees:
            del parent[key]
        elif luck < 0.2:
            parent[key] = deepcopy(
                pick([*_ODD, [value], pick(pick([_ODD, *self._values.values()]))])
            )
        elif luck < 0.6 and isinstance(value, str | int | float):
            parent[key] = self._change_number(str(value))
            if not isinstance(value, str):
                with suppress(ValueError):
                    parent[key] = json.loads(parent[key])
        elif not named:
            parent.insert(key, deepcopy(pick(parent)))
        elif key in self._values:
            key = pick([key, pick(self._neighbours[key])])
            parent[key] = deepcopy(pick(self._values[key]))

    def _change_lines(self, lines: list[str]) -> None:
        pick, luck = self._random.choice, self._random.random()
        k = self._random.randrange(len(lines))
        if luck < 0.1:
            lines[k] = ""
        elif luck < 0.25:
            lines.insert(k, pick(pick([lines, self._lines])))
        elif luck < 0.4 and (words := lines[k].split()):
            alike = [line for line in self._lines if line[0] == words[0][0]] or self._lines
            words[self._random.randrange(len(words))] = pick(pick(alike).split())
            lines[k] = " ".join(words)
        elif luck < 0.6 and (words := lines[k].split()):  # The same column of every line.
            column, new = self._random.randrange(len(words)), pick(_NUMBERS.split())
            for k, row in enumerate(map(str.split, lines)):
                if len(row) == len(words) and _NUMBER.match(row[column]):
                    row[column] = pick(["", "", "-"]) + new
                    lines[k] = " ".join(row)
        else:
            lines[k] = self._change_number(lines[k])

    def _change_number(self, text: str) -> str:
        pick = self._random.choice
        if not (found := list(_NUMBER.finditer(text))):
            return text
        old = pick(found)
        near = f"{float(old[0]) * pick([-1, 0.5, 2, 1.001, 1e-3, 1e3]) + pick([0, 0, 1]):.15g}"
        return text[: old.start()] + pick([near, *[pick(_NUMBERS.split())] * 2]) + text[old.end() :]


def _parse(name: str, data: bytes) -> list[Any]:
    """Return the documents of a YAML, JSON or JSON Lines file, or else none."""
    with suppress(ValueError, RecursionError, yaml.YAMLError):
        if name.endswith(".yml") and b"&" not in data:  # An alias can make a tree endless.
            return [yaml.load(data, _LOADER)]
        if name.endswith(("-meta", "-collection")):
            return [json.loads(data)]
        if name.endswith("-frames"):
            return list(map(json.loads, data.splitlines()))
    return []


def _places(node: Any) -> Iterator[tuple[Any, Any]]:
    """Yield the parent and the key of everything in a tree."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from _places(node[key])
