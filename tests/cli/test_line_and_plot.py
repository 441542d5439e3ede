# SPDX-License-Identifier: GPL-3.0-or-later
"""``antmatch line`` and ``antmatch plot``, on measured antennas behind scikit-rf's cables."""

import json
from pathlib import Path

import numpy as np
import pytest
import skrf
from gnuradio.antmatch.cli.main import main
from gnuradio.antmatch.files.estimate_log import read_log
from gnuradio.antmatch.files.touchstone.curve import read_curve
from support.cables import cable, cables, fed

ANTENNAS = ["A-NS_AntennaImpedance_062222.s1p", "LWA1_9_11.Nov.2022.19.20.s2p"]
OLD_LOGS = sorted((Path(__file__).parents[1] / "files/samples").rglob("*.csv"))


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(network):
    network.write_touchstone(name := f"fed.s{network.nports}p")
    return name


@pytest.mark.parametrize("name", ANTENNAS)
def test_ten_metres_are_found_and_removed_within_the_stated_error(shared, antmatch_command, name):
    antenna = read_curve(shared / "data/antennas" / name)[0].to_network()
    path, out = saved(fed(antenna, 10, loss_db=15)), f"bare.s{antenna.nports}p"
    result = antmatch_command("line", path, "--touchstone", out, "--plot", "line.png", "--json")
    for port in json.loads(result.stdout)["ports"]:
        assert abs(port["length_m"] - 10) < min(0.2, 2 * port["length_std_m"])
    bare = read_curve(out)[0]
    assert (
        np.mean(
            np.abs(np.einsum("kii->ki", bare.z - antenna.z))
            < 1.73 * np.einsum("kii->ki", bare.z_std)
        )
        > 0.95
    )


@pytest.mark.parametrize("name", ANTENNAS)
@pytest.mark.parametrize("z", [50, 75])
def test_a_given_line_comes_off_as_in_scikit_rf(shared, name, z):
    antenna = read_curve(shared / "data/antennas" / name)[0].to_network()["20-200mhz"]
    measured, out = fed(antenna, 10, 15, z), f"bare.s{antenna.nports}p"
    words = ["--length", "10m", "--loss", "15", "--z", str(z), "--touchstone", out]
    assert main(["line", saved(measured), *words]) == 0
    expected = cables(antenna, 10, 15, z).inv ** measured
    np.testing.assert_allclose(skrf.Network(out).s, expected.s, atol=1e-6)


def matched_load(hertz):
    return skrf.Network(f=hertz, f_unit="Hz", s=np.zeros(len(hertz)), z0=50)


def test_a_fault_is_placed_ahead_of_the_antenna_and_a_gap_is_named(antmatch_command):
    load = matched_load(np.r_[np.linspace(50e6, 150e6, 101), 400e6, 401e6])
    media = skrf.media.DefinedGammaZ0(load.frequency)
    network = cable(load, 7) ** media.resistor(25) ** cable(load, 13) ** media.load(0.6)
    found = json.loads(antmatch_command("line", saved(network), "--json").stdout)["ports"][0]
    first, second, *_ = found["reflections"]
    assert [first["distance_m"], second["distance_m"]] == pytest.approx([7, 20], abs=0.15)
    assert first["return_loss_db"] == pytest.approx(14, abs=0.5)
    assert found["too_sparse_hz"] == [[150e6, 400e6]]


@pytest.mark.parametrize(
    ("points", "metres", "reflection", "cause"),
    [(5, 1, 0.5, "takes 8 points"), (30, 400, 0.5, "longer than"), (30, 10, 0, "Nothing reflects")],
)
def test_a_curve_that_cannot_show_the_line_says_why(capsys, points, metres, reflection, cause):
    load = matched_load(np.sort(np.random.default_rng(0).uniform(88e6, 108e6, points)))
    load.s += reflection
    path = saved(fed(load, metres))
    assert main(["line", path]) == 3 and cause in capsys.readouterr().err
    assert main(["line", path, "--length", f"{metres}m"]) == 0


def test_files_are_drawn_and_none_is_replaced(shared, capsys):
    folder = shared / "data/antennas"
    Path("loop_10m310322.png").write_text("mine")
    assert main(["plot", str(folder / "loop_10m310322.s1p"), str(folder / ANTENNAS[1])]) == 0
    loop = skrf.Network(folder / "loop_10m310322.s1p")
    assert f"VSWR {loop.s_vswr.min():.2f} at 29.6" in capsys.readouterr().out
    assert Path("loop_10m310322.png").read_text() == "mine"
    assert Path("loop_10m310322-2.png").stat().st_size > 20_000


def test_a_nanovnas_one_way_file_gives_its_s11_and_a_name_stays_text(capsys):
    rows = [f"{f}e6 0.{f} 0.1 0.2 0 0 0 0 0" for f in (10, 20, 30)]
    for name in ("$a^$.s2p", "b.s2p"):
        Path(name).write_text("\n".join(["# HZ S RI R 50", *rows]))
    assert main(["plot", "$a^$.s2p", "b.s2p", "--out", "a.svg"]) == 0
    assert "S11 alone" in capsys.readouterr().err
    np.testing.assert_allclose(read_curve("b.s2p")[0].s.ravel(), np.array([0.1, 0.2, 0.3]) + 0.1j)


@pytest.mark.parametrize("suffix", [".csv", ".jsonl"])
@pytest.mark.parametrize("released", [True, False])
def test_a_log_is_read_whole_even_while_it_is_written(suffix, released):
    log = Path("log" + suffix)
    if released:
        log.write_bytes(OLD_LOGS[0].with_suffix(suffix).read_bytes())
    else:
        assert main(["simulate", "--out", "."]) == 0
        assert main(["estimate", "rx", "--setup", "setup.yml", "--log", str(log)]) == 0
    ports, _ = read_log(log)
    lines = log.read_text().splitlines()
    rows = len(ports) * (len(ports) + 1) // 2 if suffix == ".csv" else 1
    assert len(ports[1].z) == sum(",ok," in line or '"ok"' in line for line in lines) // rows > 0
    log.write_text("\n".join([*lines, lines[-1][:40]]))
    assert np.array_equal(read_log(log)[0][1].z, ports[1].z) and main(["plot", str(log)]) == 0
    log.write_text("\n".join([*lines, lines[-1][:40], lines[-1]]))
    assert main(["plot", str(log)]) == 2


@pytest.mark.parametrize(("status", "is_read"), [(" OK", True), ("ok.", False), ("", False)])
def test_an_estimate_with_a_damaged_status_is_not_taken_for_a_refusal(status, is_read):
    Path("a.csv").write_text(OLD_LOGS[0].read_text().replace(",ok,", f",{status},", 1))
    assert main(["plot", "a.csv"]) == (0 if is_read else 2)


def test_a_point_that_an_earlier_release_saved_keeps_its_error():
    comment = "! 197 frames; RMS error of Z in ohms, by rows: 24.5"
    Path("a.s1p").write_text(f"{comment}\n# Hz S RI R 50\n98000000 0.1 0.2\n")
    assert read_curve("a.s1p")[0].z_std.item() == 24.5
