# SPDX-License-Identifier: GPL-3.0-or-later
"""The schematic of one port's switch, with the circuit of each of its paths."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...circuit.parts import Block, Element
from ..sheet import ANTENNA, GROUND, PITCH, RECEIVER, SWITCH, Sheet, hangs

_ROW, _END = 2.4, 2.3


def save_schematic(path: Path, paths: Mapping[str, Sequence[Element]], title: str) -> None:
    """Draw the paths between two switches. Outer blocks with names are the switches themselves."""
    circuits = [list(circuit) for circuit in paths.values()]
    left, right = (_take_switch(circuits, end) for end in (0, -1))
    width = PITCH * max(2, *map(len, circuits))
    depth = (len(circuits) - 1) * _ROW
    is_deep = any(map(hangs, circuits[-1]))
    margin, top, bottom = SWITCH + _END + 0.4, 1.9, -depth - (2.1 if is_deep else 1.0)
    sheet = Sheet(complex(-margin, bottom), complex(width + margin, top), title)
    rows = -1j * _ROW * np.arange(len(circuits))
    for row, name, circuit in zip(rows, paths, circuits, strict=True):
        sheet.path(row, width, circuit)
        sheet.text(row + 0.1 - 0.4j, name, ha="left", style="italic")
    for x, side, name in ((0, -1, left), (width, 1, right)):
        common = sheet.switch(x + rows, side, name)
        end = common + side * (_END - 0.9)
        sheet.draw([[common, end]])
        sheet.draw(RECEIVER if side > 0 else ANTENNA, end)
        sheet.text(end + (0.4 - 0.8j if side > 0 else -0.4j), "receiver" if side > 0 else "antenna")
    sheet.save(path)


def save_tee(
    path: Path,
    states: Mapping[str, tuple[Sequence[Element], int]],
    switch: str,
    control: str,
    title: str,
) -> None:
    """Draw a switch on a tee, with each state's termination and the reflection at its end."""
    width = PITCH * max(2, *(len(parts) for parts, _ in states.values()))
    rows = -1.6j - 1j * (_ROW + 0.4) * np.arange(len(states))
    tee, left, right = -SWITCH - 1.2, -SWITCH - 4.6, width + 1.2
    top, bottom = 2.2, rows[-1].imag - 2.0
    sheet = Sheet(complex(left, bottom), complex(right, top), title)
    for number, (row, (name, (parts, end))) in enumerate(zip(rows, states.items(), strict=True), 1):
        sheet.path(row, width, parts)
        sheet.text(row + 0.1 + 0.3j, f"{number}: {name}", ha="left", style="italic")
        if end < 0:
            sheet.draw([[0, -0.4j], *(np.array(bar) - 0.4j for bar in GROUND)], row + width)
        else:
            sheet.draw([[row + width]], marker="o", ms=4, mfc="white")
    common = sheet.switch(rows, -1, switch)
    sheet.draw([[left + 1, width - 0.8], [tee, tee + 1j * common.imag, common]])
    sheet.draw([[tee]], marker="o", ms=4)
    sheet.text(tee + 0.3j, "SMA tee")
    sheet.draw(ANTENNA, left + 1)
    sheet.text(left + 1 - 0.4j, "antenna")
    sheet.draw(RECEIVER, width - 0.8)
    sheet.text(width - 0.4 - 0.8j, "receiver")
    driver = tee - 1.4 + 1j * (common.imag - 1.6)
    sheet.draw([[driver, driver + 1.9, common - 0.5j]], lw=0.6, ls=":")
    sheet.text(driver, control, bbox={"fc": "white", "lw": 0.8})
    sheet.save(path)


def _take_switch(circuits: list[list[Element]], end: int) -> str:
    """Remove the blocks at one end of all paths, if they are one switch, and return its name."""
    outer = [circuit[end] for circuit in circuits if circuit]
    names = {part.name if isinstance(part, Block) else "" for part in outer}
    if len(outer) < len(circuits) or len(names) > 1 or not all(names):
        return "switch"
    for circuit in circuits:
        del circuit[end]
    return names.pop()
