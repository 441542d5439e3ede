# SPDX-License-Identifier: GPL-3.0-or-later
import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio.antmatch import InputError, load_setup, make_setup
from gnuradio.antmatch.circuit.networks import ideal_network
from gnuradio.antmatch.files.setup import save_setup
from gnuradio.antmatch.files.touchstone import write_touchstone
from hypothesis import given, settings
from hypothesis import strategies as st
from support.spellings import SPELLINGS

CLEAN = """\
frequency: 2.1e9  # at 20 °C
sample_rate: 1e6
rx_antennas: 2
chains: unknown
frame:
  tx_antennas: 2
  training: pilots.npy
  block: 32
  guard: 8
  period: 400
  schedule: [receive, probe, probe, receive]
loads:
  receive: {z: [50, 50+20j]}
  probe: {touchstone: [port1.s2p, port2.s2p]}
"""
PILOTS = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 32)))
PROBE = np.diag([200 - 50j, 10 + 5j])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("setup")
    np.save(folder / "pilots.npy", PILOTS)
    for name, z in (
        ("port1.s2p", PROBE[:1, :1]),
        ("port2.s2p", PROBE[1:, 1:]),
        ("both.s4p", PROBE),
    ):
        write_touchstone(folder / name, np.array([2e9, 3e9]), s=[ideal_network(z)] * 2)
    return folder


def load(folder, content):
    (folder / "link.yml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_setup(folder / "link.yml")


def assert_is_clean(setup):
    frame = setup.frame
    assert (setup.frequency, setup.sample_rate, setup.rx_antennas) == (2.1e9, 1e6, 2)
    assert (frame.block, frame.guard, frame.period, frame.slot_loads) == (32, 8, 400, (0, 1, 1, 0))
    assert setup.unknown_chains
    np.testing.assert_array_equal(frame.pilots[0], PILOTS)
    z = [load.z for load in setup.loads()]
    np.testing.assert_allclose(z, [np.diag([50, 50 + 20j]), PROBE], atol=1e-9)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(folder, spelling):
    assert_is_clean(load(folder, SPELLINGS[spelling](CLEAN)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.1e9", "2.1 GHz"),
        ("sample_rate: 1e6", "Sample-Rate:\t'1 MS/s'"),
        ("guard: 8", "guard: 08"),
        ("frequency", "%YAML 1.2\n---\nversion: 1\nfrequency"),
        ("50+20j", "50 + j20 Ω"),
        ("{z: [50, 50+20j]}", "[50, 50 + 20i]"),
        ("[50, 50+20j]", "[[50, 0], [0, 50+20j]]"),
        ("[port1.s2p, port2.s2p]", "both.s4p"),
        ("port1.s2p", ".\\Port1.S2P"),
        ("[receive, probe, probe, receive]", "Receive, probe, PROBE, receive"),
        ("  block: 32\n", "  <<: {block: 32, guard: 4}\n"),
        ("  receive: {z: [50, 50+20j]}", "  spare: &a [50, 50+20j]\n  receive: {z: *a}"),
    ],
)
def test_forms(folder, old, new):
    assert old in CLEAN
    assert_is_clean(load(folder, CLEAN.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("frequency", "frequncy", "line 1: frequncy: unknown key; did you mean 'frequency'"),
        ("guard", "gaurd", "line 9: frame.gaurd: .*did you mean 'guard'"),
        ("  guard", "guard", "line 10: not valid YAML"),
        ("chains: unknown", "period: 400", "line 4: period: .*belongs under 'frame'"),
        ("  guard", "\tguard", "line 9: .*not tabs"),
        ("unknown", "unkown", "line 4: .*did you mean 'unknown'"),
        ("chains: unknown", "chains:", "line 4: chains: it has no value"),
        ("chains: unknown", "sample_rate: 2e6", "line 4: .*also set on line 2"),
        ("chains: unknown", "Sample_Rate: 2e6", "line 4: .*also set"),
        ("chains: unknown", "version: 2", "line 4: .*newer gr-antmatch"),
        ("sample_rate: 1e6", "", "'sample_rate' is missing"),
        ("2.1e9", "2,1 GHz", "line 1: .*decimal point"),
        ("2.1e9", "2.1", "line 1: .*at least 1000 Hz"),
        ("2.1e9", ".nan", "line 1: .*not a number"),
        ("2.1e9", "1 GHz", "line 14: .*port1.s2p: 1 GHz is outside the file's 2 GHz to 3 GHz"),
        ("rx_antennas: 2", "rx_antennas: 9", "line 3: .*at most 8"),
        ("rx_antennas: 2", "rx_antennas: 3", "line 13: .*2 entries, but rx_antennas is 3"),
        ("period: 400", "period: 100", "line 10: .*period must be from 160"),
        ("block: 32", "block: 16", r"line 7: .*\(2, 32\)"),
        ("pilots.npy", "zadof-chu", "line 7: .*did you mean 'zadoff-chu'"),
        ("pilots.npy", "absent.npy", "line 7: .*no file .*absent.npy"),
        ("pilots.npy", "port1.s2p", "line 7: .*not a complete .npy"),
        ("probe, probe", "probe, prob", "line 11: .*did you mean 'probe'"),
        ("50+20j", "-50", "line 13: .*passive"),
        ("50+20j", "50 20j", r"line 13: loads.receive.z\[1\]: .*not an impedance"),
        ("[50, 50+20j]", "[[50, 1], [2, 50]]", "line 13: .*symmetric"),
        ("{z: [50, 50+20j]}", "{z:50}", "line 13: .*space after the colon"),
        ("{z: [50, 50+20j]}", "{z: 50, touchstone: both.s4p}", "line 13: .*either"),
        ("[port1.s2p, port2.s2p]", "port1.s2p", "line 14: .*one file of 4 ports, or a list of 2"),
        ("port2.s2p]}", "port2", "line 1[45]: not valid YAML"),
        ("loads:", "---\nloads:", "line 13: a second document"),
        ("1e6", "1e6\x07", "line 2: .*control characters"),
        ("1e6", "!!python/object/apply:os.getpid []", "line 2: tags such as"),
        ("1e6", "&a [*a]", "line 2: the alias"),
        pytest.param("1e6", "[" * 100_000, "line 2: .*limit of 32 levels", id="deep"),
        pytest.param("1e6", "1e6 #" + "x" * (4 << 20), "limit of 4 MiB", id="large"),
        pytest.param(CLEAN, "", "the file is empty", id="empty"),
    ],
)
def test_errors_name_file_line_and_cause(folder, old, new, cause):
    assert old in CLEAN
    with pytest.raises(InputError, match=rf"link\.yml.*{cause}"):
        load(folder, CLEAN.replace(old, new))


def test_aliases_cannot_multiply(folder):
    lines = [f"k{i}: &k{i} [{', '.join([f'*k{i - 1}' if i else '0'] * 10)}]" for i in range(12)]
    with pytest.raises(InputError, match=r"line 6: .*200000 values"):
        load(folder, "\n".join(lines))


def test_a_pickled_training_is_not_run(tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.save(tmp_path / "pilots.npy", np.array([Payload()]), allow_pickle=True)
    with pytest.raises(InputError, match="pickled"):
        make_setup(base_dir=tmp_path, frame={"training": "pilots.npy"})
    assert not (tmp_path / "ran").exists()


def test_damaged_trainings(tmp_path):
    path = tmp_path / "pilots.npy"
    np.save(path, PILOTS * [[1], [np.nan]])
    with pytest.raises(InputError, match="not finite"):
        make_setup(frame={"training": path})
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="not a complete"):
        make_setup(frame={"training": path})


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 12), st.text("0129 \n:,[]{}-.ej&*!'~", max_size=4)
)
def test_damage_gives_a_setup_or_an_input_error(folder, at, lost, patch):
    try:
        setup = load(folder, CLEAN[:at] + patch + CLEAN[at + lost :])
    except InputError as error:
        assert "link.yml" in str(error)
    else:
        assert all(np.isfinite(load.transfer).all() for load in setup.loads())


def test_open_and_short_ports():
    loads = {"one": ["open", 50], "two": {"z": [50, "short"]}}
    setup = make_setup(frame={"schedule": ["receive", "one", "two", "probe"]}, loads=loads)
    _, one, two, _ = setup.loads()
    np.testing.assert_allclose([one.gamma, two.gamma], [np.diag([1, 0]), np.diag([0, -1])])
    np.testing.assert_allclose([one.transfer, two.transfer], [np.diag([0, 1]), np.diag([1, 0])])


def test_a_wire_shows_the_receivers_input():
    setup = make_setup(receiver={"z": ["75-j10", 40]})
    np.testing.assert_allclose(setup.loads()[0].z, np.diag([75 - 10j, 40]), atol=1e-9)


def test_python_values_are_saved_exactly(tmp_path):
    z = np.array([[200 - 1j / 3, 10j], [10j, 1e3 / 7]])
    keys = {
        "frequency": np.float64(74e6),
        "frame": {"training": PILOTS, "schedule": ("receive", "null", "null", "receive")},
        "loads": {"null": {"z": z}},
    }
    save_setup(keys, tmp_path / "link.yml")
    saved, made = load_setup(tmp_path / "link.yml"), make_setup(keys)
    assert saved.frequency == 74e6
    np.testing.assert_array_equal(saved.frame.waveform, made.frame.waveform)
    np.testing.assert_array_equal(saved.networks["null"], made.networks["null"])


def test_a_bad_setup_does_not_replace_a_file(tmp_path):
    (tmp_path / "link.yml").write_text("before")
    with pytest.raises(InputError, match="did you mean 'frequency'"):
        save_setup({"frequenzy": 1e9}, tmp_path / "link.yml")
    assert (tmp_path / "link.yml").read_text() == "before"


def test_an_unobservable_setup_is_refused():
    with pytest.raises(InputError, match=r"loads: .*never show"):
        make_setup(loads={"probe": 50})


def test_the_manuals_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs/setup-file.md").read_text()
    for name, s11 in (("thru", 0), ("probe", 0.5j), ("probe-turned", 0.3)):
        (tmp_path / f"{name}.s2p").write_text(f"# MHz S RI\n868 {s11.real} {s11.imag} .6 0 0 0 0 0")
    first, *_ = (load(tmp_path, text) for text in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL))
    default = make_setup()
    assert (first.frequency, first.sample_rate) == (default.frequency, default.sample_rate)
    np.testing.assert_array_equal(first.frame.waveform, default.frame.waveform)
    np.testing.assert_equal(first.networks, default.networks)
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert names["setup"].frame.period == 800
