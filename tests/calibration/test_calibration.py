# SPDX-License-Identifier: GPL-3.0-or-later
from dataclasses import replace

import numpy as np
import pytest
from gnuradio.antmatch import InputError, make_setup
from gnuradio.antmatch.calibration.port import (
    CalibrationError,
    Source,
    calibrate_port,
    port_link,
)
from gnuradio.antmatch.calibration.tuner import calibrate_tuner
from gnuradio.antmatch.circuit.networks import cascade, from_two_ports
from support import calibration_cases as cases
from support.calibration_cases import (
    ANTENNA,
    SOURCES,
    TunedBench,
    calibrate,
    error,
    receive,
    receiver,
    record,
)

TRUE, NOMINAL = receiver([(0.2, -0.2)]), receiver([(0, 0)])


@pytest.mark.hardware
@pytest.mark.parametrize("count", [3, 4])
def test_parts_20_percent_off_are_brought_under_3_percent(count):
    for seed in range(4):
        before, after = cases.trial(seed, SOURCES[:count])
        assert before > 0.1
        assert after < 0.03


def exact_source(link, z):
    s = np.array([[(z - 50) / (z + 50)]])
    v = np.array([load.response(s).item() for load in link.loads()])
    return Source(z, np.outer(v, v.conj()) + 1e-10 * np.eye(len(v)), 100, np.full(len(v), 1e-10))


def test_without_noise_any_loads_come_back_exactly():
    rng = np.random.default_rng(0)
    frame = {"schedule": ["receive", "probe", "third"]}
    for _ in range(20):
        z = rng.uniform(5, 300, 3) + 1j * rng.uniform(-200, 200, 3)
        true = make_setup(
            rx_antennas=1, frame=frame, loads=dict(zip(frame["schedule"], z, strict=True))
        )
        nominal = make_setup(rx_antennas=1, frame=frame, loads={"third": 10})
        found = calibrate_port(nominal, [exact_source(true, source) for source in SOURCES[:3]])
        gamma, transfer = np.array([(x.gamma.item(), x.transfer.item()) for x in true.loads()]).T
        np.testing.assert_allclose(list(found.gamma.values()), gamma, atol=1e-6)
        np.testing.assert_allclose(list(found.transfer.values()), transfer / transfer[0], atol=1e-6)
        assert found.residual is None


def test_a_schedule_that_probes_one_port_at_a_time_and_leaves_one_open():
    def link(probe):
        loads = {"a": {"z": [probe, 50]}, "b": {"z": [50, probe]}, "c": {"z": ["open", 50]}}
        return make_setup(
            loads=loads, frame={"schedule": ["receive", "a", "b", "c"], "period": 160}
        )

    true, nominal = link(160 - 110j), link(200 - 90j)
    calibrated = calibrate(true, nominal, impairments=None)[0]
    assert error(receive(true, calibrated, ANTENNA, impairments=None)) < 0.01


def test_a_cable_and_a_receiver_that_the_setup_leaves_out_are_learnt():
    cable = from_two_ports([np.array([[0, 0.9j], [0.9j, 0]])])
    networks = {name: cascade(cable, s) for name, s in TRUE.networks.items()}
    true = replace(TRUE, networks=networks, z_receiver=np.array([35 + 20j]))
    calibrated, z = calibrate(true, NOMINAL, snr_db=50)[0], np.array(73 + 42j)
    assert error(receive(true, calibrated, z, snr_db=50), z) < 0.003


def test_the_switch_stays_right_when_a_true_tuner_moves():
    assert max(TunedBench(1, 0.0).errors()) < 0.02


def test_a_tuners_own_error_is_covered_only_in_the_calibrated_state():
    rest, moved = np.median([TunedBench(seed, 0.1).errors() for seed in range(3)], axis=0)
    assert rest < 0.01 < moved


@pytest.mark.hardware
@pytest.mark.parametrize("seed", range(3))
def test_recordings_in_more_states_cover_the_tuner_too(seed):
    bench = TunedBench(seed, 0.2, cases.STATES)
    np.testing.assert_allclose(list(bench.found.values()), bench.scales, rtol=0.02)
    assert max(bench.errors()) < 0.03
    assert bench.match() < 0.1


def test_a_tuner_that_is_not_its_circuit_is_refused():
    model = cases.pi_tuner(1)
    rest = model.network((0,))
    at_rest = calibrate(TRUE, NOMINAL, SOURCES, rest, rest)[1][0]
    moved = [record(TRUE, NOMINAL, 0, 50, model.network((k,))) for k in cases.STATES]
    with pytest.raises(CalibrationError, match="Check each recording's codes"):
        calibrate_tuner(
            NOMINAL, model, 0, at_rest, list(zip(cases.STATES[::-1], moved, strict=True))
        )
    with pytest.raises(InputError, match="3 further states, and has 1"):
        calibrate_tuner(NOMINAL, model, 0, at_rest, [(20, moved[1]), (0, moved[0])])


def test_the_stated_uncertainty_is_the_measured_one():
    stated, errors = [], []
    rng = np.random.default_rng(0)
    for seed in range(60):
        link, ports = calibrate(TRUE, NOMINAL, SOURCES[:3], seed=seed, snr_db=20, frames=30)
        stated.append(ports[0].uncertainty)
        for s in 0.5 * np.sqrt(rng.random(20)) * np.exp(2j * np.pi * rng.random(20)):
            first, second = (load.response(np.array([[s]])).item() for load in TRUE.loads())
            (g0, t0), (g1, t1) = (
                (load.gamma.item(), load.transfer.item()) for load in link.loads()
            )
            r = second / first * t0 / t1
            found = (r - 1) / (r * g1 - g0)
            errors.append(abs((1 + found) / (1 - found) * (1 - s) / (1 + s) - 1))
    assert 0.7 < np.sqrt(np.mean(np.square(errors)) / np.mean(np.square(stated))) < 1.4


def test_the_residual_shows_a_source_that_is_not_as_stated():
    sources = [record(TRUE, NOMINAL, 0, z, seed=k, snr_db=50) for k, z in enumerate(SOURCES)]
    assert calibrate_port(NOMINAL, sources).residual < 0.002
    sources[1] = replace(sources[1], z=16)
    assert 0.005 < calibrate_port(NOMINAL, sources).residual < 0.05
    sources[1] = replace(sources[1], z=30 + 20j)
    with pytest.raises(CalibrationError, match="Check each source's impedance"):
        calibrate_port(NOMINAL, sources)


@pytest.mark.parametrize(
    ("true", "sources", "snr_db", "status"),
    [
        (
            replace(TRUE, networks=dict.fromkeys(TRUE.networks, cases.series(0))),
            SOURCES,
            30,
            "switch-stuck",
        ),
        (TRUE, (50, 54, 58), 30, "low-snr"),
        (TRUE, SOURCES[:3], -3, "low-snr"),
    ],
)
def test_signals_that_allow_no_calibration(true, sources, snr_db, status):
    with pytest.raises(CalibrationError) as refusal:
        calibrate(true, NOMINAL, sources, snr_db=snr_db, frames=30)
    assert refusal.value.status == status


def test_sources_and_loads_that_can_never_serve():
    for sources, cause in [((50, 50.1, 100), "has 2"), ((50, 100, 30j), "must be positive")]:
        with pytest.raises(InputError, match=cause):
            calibrate_port(NOMINAL, [exact_source(TRUE, z) for z in sources])
    with pytest.raises(InputError, match="couples port 1"):
        port_link(make_setup(loads={"probe": {"z": [[300, 80], [80, 300]]}}), 0)
