# SPDX-License-Identifier: GPL-3.0-or-later
import pickle

import numpy as np
import pytest
import skrf
from gnuradio.antmatch import InputError
from gnuradio.antmatch.circuit.waves import s_to_z, z_to_s
from gnuradio.antmatch.files.touchstone import read_antenna, read_network, write_touchstone
from hypothesis import given, settings
from hypothesis import strategies as st
from skrf.io.touchstone import Touchstone
from skrf.network import renormalize_s
from support.spellings import SPELLINGS

Z = np.array([[70 + 12j, 20 - 9j], [20 - 9j, 41 - 30j]])
H = np.array([[np.linalg.det(Z), Z[0, 1]], [-Z[1, 0], 1]]) / Z[1, 1]
UNREADABLE = {
    "comments.s3p": "no network data",
    "ex_1.ts": "no network data",
    "ex_16.ts": "mixed-mode",
    "test_multiport.s4p": "below cut-off",
    "test_multiport.s5p": "below cut-off",
}


def pairs(values):
    return " ".join(f"{v.real:.12g} {v.imag:.12g}" for v in np.ravel(values))


def s_at(reference):
    root = np.diag(np.resize(reference, 2) ** -0.5)
    z = root @ Z @ root
    return (z - np.eye(2)) @ np.linalg.inv(z + np.eye(2))


def version_2(options, data, *keywords):
    head = ["[Version] 2.0", f"# GHz {options} RI", "[Number of Ports] 2", *keywords]
    return "\n".join([*head, "[Number of Frequencies] 1", "[Network Data]", f"1 {data}", "[End]"])


CLEAN = f"! 20 °C\n# MHz S RI R 50\n900 {pairs(s_at(50))}\n1100 {pairs(s_at(50))}\n"
SCALE = np.array([[1 / 75, 1], [1, 75]])
DB = " ".join(f"{20 * np.log10(abs(v))} {np.angle(v, deg=True)}" for v in s_at(50).ravel())
FORMS = {
    "75 ohms": f"# GHz S RI R 75\n1 {pairs(s_at(75))}",
    "options in any order": f"  #r 75 ri KHZ ! a remark\n1e6\t{pairs(s_at(75))} ! another",
    "a reference a port": f"# GHz S RI R 25 75\n1 {pairs(s_at([25, 75]).T)}",
    "decibels": f"# dB\n1 {DB}",
    "Z": f"# GHz Z RI R 75\n1 {pairs(Z / 75)}",
    "Y": f"# GHz Y RI R 75\n1 {pairs(np.linalg.inv(Z) * 75)}",
    "H": f"# GHz H RI R 75\n1 {pairs((H * SCALE).T)}",
    "G": f"# GHz G RI R 75\n1 {pairs((np.linalg.inv(H) / SCALE).T)}",
    "noise data": f"{CLEAN}900 0.7 0.6 69 0.38\n1000 0.8 0.5 60 0.4",
    "falling frequencies": f"# MHz S RI\n1100 {pairs(s_at(50))}\n900 {pairs(s_at(50))}",
    "2: Y": version_2("Y", pairs(np.linalg.inv(Z)), "[Reference] 20 20"),
    "2: H by rows": version_2("H", pairs(H), "[Two-Port Data Order] 12_21"),
    "2: references": version_2("S", pairs(s_at([25, 75])), "[Reference]", "25 ! one", "75"),
    "2: lower": version_2(
        "Z", pairs(Z[np.tril_indices(2)]), "[Matrix Format] Lower", "[Two-Port Data Order] 21_12"
    ),
    "2: information": version_2("Z", pairs(Z), "[Begin Information]", "x", "[End Information]"),
    "port impedances": f"# GHz S RI\n1 {pairs(s_at([25, 75]))}\n! Port Impedance25 0\n!  75 0",
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="antenna.s2p"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_antenna(saved, form):
    np.testing.assert_allclose(read_antenna(saved(FORMS[form]), 1e9), Z, rtol=1e-9)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_one_antenna(saved, spelling):
    path = saved(SPELLINGS[spelling](CLEAN), "ANTENNA.S2P")
    np.testing.assert_allclose(read_antenna(path, 1e9), Z, rtol=1e-9)


def test_a_two_port_lists_s21_before_s12(saved):
    s = read_network(saved("# GHz S RI\n1 0 0 0.5 0 0.1 0 0 0"), 1e9)
    np.testing.assert_allclose(s, [[0, 0.1], [0.5, 0]], atol=1e-12)


def test_a_wire_is_a_wire_at_any_reference(saved):
    s = read_network(saved("# GHz S dB R 75\n1 -inf 0 0 0 0 0 -inf 0"), 1e9)
    np.testing.assert_allclose(s, [[0, 1], [1, 0]], atol=1e-12)


def test_interpolating_a_delay_adds_no_loss(saved):
    s = read_network(saved("# GHz S MA\n1 0 0 1 170 1 170 0 0\n2 0 0 1 -150 1 -150 0 0"), 1.25e9)
    assert s[1, 0] == pytest.approx(-1)


def test_interpolating_through_a_match_passes_zero(saved):
    assert read_network(saved("# GHz S RI\n1 -0.1 0\n2 0.1 0", "a.s1p"), 1.5e9) == pytest.approx(0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("900", "1050"), "1 GHz is outside the file's 1.05 GHz to 1.1 GHz"),
        (CLEAN.rsplit(" ", 2)[0], "line 4: .*cut short"),
        (CLEAN.replace(" -0.", "\n-0.", 1), "line 3: .*not followed by the 8 numbers"),
        (CLEAN.replace("900 ", "900 NaN "), "line 3: 'nan' is not a finite number"),
        (CLEAN.replace(".", ","), "line 3: .*decimal points"),
        (CLEAN.replace("RI", "IR"), "line 2: 'ir' does not fit an option line"),
        (CLEAN.replace("R 50", "R 0"), "line 2: .*positive resistance"),
        (CLEAN.replace("#", "!"), "line 3: expected a Touchstone option line"),
        (CLEAN + CLEAN, "line 6: .*two files joined"),
        (CLEAN + "! Port Impedance 50 0 50 0", "line 3: .*Port Impedance"),
        ("# GHz S RI\n1 0.1 0\n2 0.1 0\n3 0.1 0", "line 3: .*misnamed"),
        (FORMS["2: Y"].replace("cies] 1", "cies] 2"), "is 2, but the data hold 1"),
        (FORMS["2: Y"].replace("20 20", "20"), "line 5: .*one impedance for each"),
        (FORMS["2: Y"].replace("Ports] 2", "Ports] 99999"), "from 1 to 64"),
        ("# GHz S RI\n1 0 0 2 0 2 0 0 0", "not passive"),
        ("# GHz S RI\n1 0.3 0 0.4 0 0.1 0 0.3 0", "not reciprocal"),
        (CLEAN.replace("R 50", "R"), "line 2: .*'R' has no impedance"),
        ("", "no network data"),
        pytest.param("\n" * 2_000_001, "limit of 2000000 lines", id="many lines"),
        pytest.param(CLEAN + "0 " * 600_000, "line 5: .*limit of 1 MiB", id="long line"),
    ],
)
def test_errors_name_file_line_and_cause(saved, text, cause):
    with pytest.raises(InputError, match=rf"antenna\.s2p.*{cause}"):
        read_antenna(saved(text), 1e9)


def test_a_pickle_is_not_run(saved, tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    for protocol in (0, 4):
        with pytest.raises(InputError):
            read_network(saved(pickle.dumps(Payload(), protocol)), 1e9)
    assert not (tmp_path / "ran").exists()


def test_the_size_limit(saved):
    path = saved(CLEAN)
    with path.open("ab") as file:
        file.truncate(65 << 20)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        read_network(path, 1e9)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.sampled_from(list(FORMS.values())), st.data())
def test_damage_gives_an_antenna_or_an_input_error(tmp_path_factory, text, data):
    at = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.text("0123456789 \n!#[]e-.jRZ", max_size=4) | st.just("e308 "))
    path = tmp_path_factory.getbasetemp() / "damaged.s2p"
    path.write_text(text[:at] + patch + text[at + data.draw(st.integers(0, 9)) :])
    try:
        z = read_antenna(path, 1e9)
    except InputError as error:
        assert "damaged.s2p" in str(error)
    else:
        assert np.linalg.eigvalsh(z.real).min() > 0


@pytest.mark.parametrize("name", ["a.s1p", "a.s2p", "a.s3p", "a.s5p", "a2.ts", "a8.ts"])
def test_scikit_rf_reads_what_is_written(tmp_path, name):
    ports = int(next(filter(str.isdigit, name)))
    s = np.random.default_rng(0).normal(size=(2, ports, ports, 2)) @ [0.1, 0.1j]
    write_touchstone(tmp_path / name, np.array([1e9, 2e9]), s=s, comment="é\r# MHz Z\n1 2 3")
    np.testing.assert_allclose(Touchstone(tmp_path / name).s, s, atol=1e-14)
    np.testing.assert_allclose(read_network(tmp_path / name, 2e9), s[1], atol=1e-14)


@pytest.mark.parametrize("version", ["1.0", "2.0"])
@pytest.mark.parametrize("parameter", "SZYH")
@pytest.mark.parametrize("waves", ["power", "pseudo", "traveling"])
@pytest.mark.parametrize("z0", [[50, 50], [25, 75], [[30 + 20j, 60 - 9j], [33 + 18j, 61]]])
def test_what_scikit_rf_writes_with_its_port_impedances(tmp_path, version, parameter, waves, z0):
    z, z0 = np.array([Z, 2 * Z]), np.broadcast_to(np.array(z0, complex), (2, 2))
    s = skrf.network.z2s(z, z0, s_def=waves)
    network = skrf.Network(f=[1, 2], f_unit="GHz", s=s, z0=z0, s_def=waves)
    path = tmp_path / "a.s2p"
    network.write_touchstone(path, write_z0=True, parameter=parameter, version=version)
    np.testing.assert_allclose([read_antenna(path, f) for f in (1e9, 2e9)], z, rtol=1e-8)


def test_a_misleading_name_is_not_written(tmp_path):
    with pytest.raises(InputError, match=r"\.s2p"):
        write_touchstone(tmp_path / "a.s1p", 1e9, z=Z)
    assert not list(tmp_path.iterdir())


def test_every_public_file(shared):
    """Compare with scikit-rf's own parsing and renormalisation, at both ends and the middle."""
    paths = [*shared.glob("data/touchstone/*"), *shared.glob("data/antennas/*")]
    assert len(paths) > 40
    for path in paths:
        if path.name in UNREADABLE:
            with pytest.raises(InputError, match=UNREADABLE[path.name]):
                read_network(path, 0.95e9)
            continue
        file = Touchstone(path)
        waves = "power" if "powerwave" in path.name else file.s_def or "power"
        for k in {0, len(file.f) // 2, len(file.f) - 1}:
            s = renormalize_s(file.s[[k]], file.z0[[k]], 50, "power", waves)[0]
            np.testing.assert_allclose(read_network(path, file.f[k]), s, atol=1e-6, rtol=1e-6)
            gain = np.linalg.norm(s, 2)
            if gain > 1.05 or np.abs(s - s.T).max() > 0.1:
                cause = "passive" if gain > 1.05 else "reciprocal"
                with pytest.raises(InputError, match=f"{cause}|one way only|not measured"):
                    read_antenna(path, file.f[k])
            else:
                z = read_antenna(path, file.f[k])
                assert np.linalg.eigvalsh(z.real).min() > 0
                assert np.abs(z_to_s(z) - (s + s.T) / 2).max() <= max(gain - 1, 0) + 1e-5


def test_impedances_worked_out_by_hand(shared):
    folder = shared / "data/touchstone"
    polar = 74.25 * np.exp(np.radians(-4) * 1j)  # The specification's example, in both versions.
    assert read_antenna(folder / "ex_9.s1p", 100e6) == pytest.approx(polar)
    assert read_antenna(folder / "ex_10.ts", 100e6) == pytest.approx(polar)
    z = s_to_z(read_network(folder / "hfss_oneport_powerwave.s1p", 37e9))[0, 0]
    assert (z - (20 - 10j)) / (z + (20 + 10j)) == pytest.approx(-0.247399338 + 0.638634094j)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# S RI\n1000 0.1 0", "outside.*gives no unit, so GHz had"),
        ("# GHz S\n1 -12 40", "not passive.*gives no format, so magnitude and angle had"),
        ("# GHz RI\n1 30 40", "not passive.*gives no parameter, so S-parameters had"),
        ("# GHz S RI\n1 30 40", "not an antenna$"),
    ],
)
def test_a_refusal_names_the_defaults_that_were_taken(tmp_path, text, cause):
    (tmp_path / "a.s1p").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_antenna(tmp_path / "a.s1p", 1e9)
