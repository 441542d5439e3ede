# SPDX-License-Identifier: GPL-3.0-or-later
"""The parts of scripts/fuzz that need no atheris."""

from contextlib import suppress

import pytest
from fuzz import cases, targets
from fuzz.mutation import Mutator
from gnuradio.antmatch.errors import InputError


@pytest.mark.parametrize("target", targets.TARGETS)
def test_the_seeds_are_accepted_and_their_mutants_run(tmp_path, target):
    seeds = cases.seeds(target, tmp_path)
    mutate = Mutator(seeds, lambda data, size: data[: size // 2])
    for k, seed in enumerate(seeds):
        targets.run(target, seed)
        for n in range(10):
            with suppress(InputError):
                targets.run(target, mutate(seed, 12_000, 10 * k + n))


@pytest.mark.parametrize("name", ["{folder}/c.yml", "../{folder.name}/c.yml", "..\\c.yml"])
def test_a_case_finds_no_file_outside_its_folder(tmp_path, monkeypatch, name):
    folder = tmp_path / "outside"
    folder.mkdir()
    for each in (tmp_path, folder):
        (each / "c.yml").touch()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    link = "frequency: 1e9\nsample_rate: 1e6\nrx_antennas: 1\nloads: {receive: 50, probe: 220}"
    case = f"=== a.yml\n{link}\ncalibration: {name.format(folder=folder)}"
    with pytest.raises(InputError, match="there is no file"):
        targets.run("setup", case.encode())
