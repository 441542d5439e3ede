# SPDX-License-Identifier: GPL-3.0-or-later
"""A bad argument is refused with its name."""

import pytest
from gnuradio import antmatch
from support.companion import BLOCKS

SETUP = antmatch.make_setup()


@pytest.mark.parametrize("name", sorted(set(BLOCKS) - {"estimate_logger"}))
def test_a_path_is_no_setup(name):
    needed = {"recording_source": {"path": "recording"}, "frequency_sweep": {"frequencies": [1e9]}}
    with pytest.raises(antmatch.InputError, match=r"load_setup.*link\.yml"):
        getattr(antmatch, name)(setup="link.yml", **needed.get(name, {}))


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("antenna_simulator", {"cfo": 100}, "cfo_hz.*not 'cfo'"),
        ("antenna_simulator", {"snr_db": "20"}, "SNR.*not '20'"),
        ("antenna_simulator", {"hand": None}, "hand"),
        ("antenna_simulator", {"seed": float("inf")}, "seed"),
        ("antenna_simulator", {"correlation": 0.5j}, "correlation"),
        ("antenna_simulator", {"echoes_db": -3}, "echoes_db"),
        ("antenna_simulator", {"overflows": (1000, 5)}, "tick, count"),
        ("antenna_simulator", {"gains": "1"}, "gains"),
        ("antenna_simulator", {"dc": [1, [2, 3]]}, "dc"),
        ("load_switch_tagger", {"lead_time": None}, "lead time"),
        ("match_controller", {"delay": "8 ms"}, "delay"),
        ("match_display", {"span": "10"}, "span"),
        ("payload_detector", {"window": None}, "window"),
        ("payload_source", {"seed": 0.5}, "seed"),
        ("training_inserter", {"amplitude": 1j}, "amplitude"),
        ("training_inserter", {"amplitude": 1e300}, "amplitude"),
    ],
)
def test_the_cause_is_named(name, options, cause):
    with pytest.raises(antmatch.InputError, match=cause):
        getattr(antmatch, name)(SETUP, **options)
