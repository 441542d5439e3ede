# SPDX-License-Identifier: GPL-3.0-or-later
import csv

import pytest
from gnuradio.antmatch.cli.main import main
from gnuradio.antmatch.paper.experiments import PAPER

FIGURES = ("error-iid", "error-correlated", "excess-power", "capacity-snr", "capacity-spacing")


@pytest.fixture(scope="module")
def out(antmatch_command, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduce") / "new" / "figures"
    result = antmatch_command("reproduce", "--out", folder, "--quick", "--beyond")
    assert result.returncode == 0, result.stderr
    return folder


@pytest.fixture
def rows(out):
    def read(name, **where):
        with open(out / f"{name}.csv", newline="") as file:
            table = [
                {key: text if text.isalpha() else float(text) for key, text in row.items()}
                for row in csv.DictReader(file)
            ]
        found = [row for row in table if where.items() <= row.items()]
        assert found
        return found

    return read


def test_each_figure_has_a_picture_and_a_table(out):
    assert tuple(PAPER) == FIGURES
    names = (*FIGURES, "error-impedance", "gain-correlated")
    assert {p.name for p in out.iterdir()} == {f"{n}.{e}" for n in names for e in ("png", "csv")}
    assert all((out / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in names)
    header = (out / "error-correlated.csv").read_text().splitlines()[0]
    assert header == "speed_kmh,snr_db,mm_db,crb_db"


@pytest.mark.parametrize(
    ("where", "errors", "bounds"),
    [  # From an independent implementation, with 4,000 trials.
        ({"packets": 5}, (-15.2, -25.4, -35.5), {"crb_db": -25.95, "mcb_db": -25.52}),
        ({"packets": 10}, (-18.4, -28.7, -38.8), {"crb_db": -28.96, "mcb_db": -28.77}),
        ({"speed_kmh": 300}, (-18.3, -28.6, -38.7), {"crb_db": -28.96}),
        ({"speed_kmh": 50}, (-17.7, -28.1, -38.1), {"crb_db": -28.98}),
        ({"speed_kmh": 5}, (-15.0, -26.1, -36.2), {"crb_db": -28.98}),
    ],
)
def test_the_reference_values(rows, where, errors, bounds):
    if "packets" in where:
        table, column = rows("error-iid", tx_antennas=4, **where), "ml_db"
    else:
        table, column = rows("error-correlated", **where), "mm_db"
    at = {row["snr_db"]: row for row in table}
    assert [at[snr][column] for snr in (0, 10, 20)] == pytest.approx(errors, abs=0.3)
    assert {key: at[10][key] for key in bounds} == pytest.approx(bounds, abs=0.01)


def test_the_papers_claims(rows):
    for row in rows("error-iid"):
        assert row["snr_db"] < 10 or row["ml_db"] == pytest.approx(row["mcb_db"], abs=0.1)
    for row in rows("error-correlated", snr_db=10):
        low, high = (2.5, 3.5) if row["speed_kmh"] == 5 else (0, 1)
        assert low < row["mm_db"] - row["crb_db"] < high
    assert all(row["excess_db"] < 0.5 for row in rows("excess-power", snr_db=7.5))
    for snr_db in (10, 15, 20, 25):
        flat = rows("capacity-snr", mismatch="flat", snr_db=snr_db)
        assert all(20 < row["gain_percent"] < 50 for row in flat)
    for row in rows("capacity-spacing", mismatch="flat"):
        assert (row["gain_percent"] > 30) == (row["spacing"] >= 0.1)
        assert row["mismatched"] < row["matched"] < row["ideal"]


def test_the_designed_probe_and_the_fit_beat_the_paper(rows):
    for row in rows("error-impedance"):
        assert row["fit_excess_db"] <= 0.25
        assert row["paper_db"] - row["fit_db"] >= 10
        if row["fading"] == "iid" and row["snr_db"] >= 10:
            assert 0 < row["fit_db"] - row["bound_db"] < 0.5


def test_the_correlated_ml_gains_in_slow_fading_at_low_snr(rows):
    assert rows("gain-correlated", speed_kmh=5, snr_db=0)[0]["gain_db"] > 0.3
    assert all(row["gain_db"] > -0.01 for row in rows("gain-correlated"))


def test_bad_input_is_refused_before_any_work(tmp_path, capsys):
    taken = tmp_path / "file"
    taken.write_text("mine")
    for arguments, cause in [
        (["--out", taken], "must be a folder"),
        (["--out", taken / "below"], "below"),
        (["--out", tmp_path, "--jobs", 0], "--jobs"),
        (["--out", tmp_path, "--seed", -1], "--seed"),
    ]:
        assert main(["reproduce", *map(str, arguments)]) == 2
        assert cause in capsys.readouterr().err
    assert taken.read_text() == "mine"
