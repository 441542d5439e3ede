# SPDX-License-Identifier: GPL-3.0-or-later
"""The Match Controller with a real tuner, fed with estimates that the test makes up."""

import threading
from contextlib import contextmanager

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.antmatch import (
    Estimate,
    InputError,
    TunerDriver,
    TunerError,
    make_setup,
    match_controller,
)
from gnuradio.antmatch.blocks.protocol.codec import decode
from gnuradio.antmatch.blocks.protocol.matching import MatchStatus, TunerMessage
from gnuradio.antmatch.blocks.protocol.messages import LoadsMessage, encode_estimate
from gnuradio.antmatch.circuit.matching import mismatch_loss_db
from support.waiting import wait_until

pytestmark = pytest.mark.hardware

CIRCUIT = [
    {"name": "c1", "shunt": "PE64906"},
    {"series": "3.9 nH"},
    {"name": "c2", "shunt": "PE64906"},
]
LOW, HIGH = np.array([[15 + 20j]]), np.array([[300 + 0j]])
KINDS = {"loads": LoadsMessage, "status": MatchStatus, "tuner": TunerMessage}


def one_port(**keys):
    return make_setup(rx_antennas=1, tuner={"circuit": CIRCUIT, "settle": 0, "poll": 0.01} | keys)


class Rig:
    """A controller with a store on each output."""

    def __init__(self, setup, **options):
        self.controller, self.flowgraph = match_controller(setup, **options), gr.top_block()
        self.stores = {port: blocks.message_debug() for port in KINDS}
        for port, store in self.stores.items():
            self.flowgraph.msg_connect(self.controller, port, store, "store")

    @contextmanager
    def running(self):
        self.flowgraph.start()
        try:
            yield self
        finally:
            self.flowgraph.stop()
            self.flowgraph.wait()

    def sent(self, port):
        store = self.stores[port]
        return [decode(KINDS[port], store.get_message(k)) for k in range(store.num_messages())]

    def known(self, after=0):
        """Wait for loads of an epoch later than ``after``, and return their message."""
        wait_until(lambda: any(m.epoch > after and m.loads is not None for m in self.sent("loads")))
        return next(m for m in self.sent("loads") if m.epoch > after and m.loads is not None)

    def post(self, z, epoch, sample):
        estimate = Estimate("ok", z=z, s_covariance=1e-6 * np.eye(2), epoch=epoch, sample=sample)
        self.controller.to_basic_block()._post(pmt.intern("estimate"), encode_estimate(estimate))

    def answer(self, z, epoch, sample):
        """Post an estimate, and return the first status that follows it."""
        self.post(z, epoch, sample)
        wait_until(lambda: any(status.sample == sample for status in self.sent("status")))
        return next(status for status in self.sent("status") if status.sample == sample)


class Own(TunerDriver):
    """A user's driver. A move waits for ``gate``, and everything fails while ``broken``."""

    def __init__(self):
        self.gate, self.broken, self.moves, self.closed = threading.Event(), False, [], False
        self.gate.set()

    def apply(self, codes):
        self.moves.append(codes)
        self.gate.wait()
        self.verify(codes)

    def verify(self, codes):
        if self.broken:
            raise TunerError("the lid is open")

    def close(self):
        self.closed = True


def test_the_simulator_gets_real_states_with_settling_and_a_rate_limit():
    setup = one_port(settle="2 ms", min_interval="10 ms")
    model = setup.tuner.model
    with Rig(setup).running() as rig:
        assert rig.known().settle == 2000
        assert rig.answer(LOW, 1, 5000).state == "retune"
        assert rig.answer(HIGH, 1, 6000).state == "stale"
        assert rig.answer(HIGH, 2, 14_999).state == "rate-limit"
        assert rig.answer(HIGH, 2, 15_000).state == "retune"
        assert rig.answer(HIGH, 3, 90_000).state == "matched"
        rig.controller.set_bypass(True)
        wait_until(lambda: len(rig.sent("tuner")) == len(rig.sent("loads")) == 4)

    loads = [setup.loads(model.network((k,)))[0] for k in range(1024)]
    best = [(np.argmin([mismatch_loss_db(z, load) for load in loads]),) for z in (LOW, HIGH)]
    states = [setup.tuner.rest, *best, setup.tuner.rest]
    for state, moved, announced in zip(states, rig.sent("tuner"), rig.sent("loads"), strict=True):
        np.testing.assert_allclose(moved.network, model.network(state))
        np.testing.assert_allclose(announced.loads[0, 0], loads[state[0]].gamma)


def test_the_loads_are_unknown_for_as_long_as_the_tuner_moves():
    setup, driver = one_port(), Own()
    with Rig(setup, driver=driver).running() as rig:
        epoch = rig.known().epoch
        assert driver.moves == [setup.tuner.model.codes(setup.tuner.rest)]
        driver.gate.clear()
        rig.answer(LOW, epoch, 1)
        wait_until(lambda: len(driver.moves) == 2 and rig.sent("loads")[-1].loads is None)
        assert rig.answer(HIGH, epoch, 2).state == "moving"
        driver.gate.set()
        network = setup.tuner.model.network(setup.tuner.model.state(driver.moves[1]))
        np.testing.assert_allclose(rig.known(epoch).loads[1, 0], setup.loads(network)[1].gamma)
    assert driver.closed
    assert rig.sent("tuner") == []


def test_a_fault_pauses_estimation_until_the_tuner_answers():
    driver = Own()
    with Rig(one_port(), driver=driver).running() as rig:
        epoch = rig.known().epoch
        driver.broken = True
        wait_until(lambda: rig.sent("loads")[-1].loads is None)
        status = rig.answer(LOW, epoch, 1)
        assert (status.state, status.z_load) == ("tuner-fault", None)
        assert "the lid is open" in status.message
        driver.broken = False
        assert rig.answer(LOW, rig.known(epoch).epoch, 2).state == "retune"


def test_a_driver_is_not_moved_within_min_interval():
    driver = Own()
    with Rig(one_port(min_interval="1 ks"), driver=driver).running() as rig:
        assert rig.answer(LOW, rig.known().epoch, 1).state == "rate-limit"
    assert len(driver.moves) == 1


def test_a_tuner_that_hangs_makes_no_queue_grow():
    driver = Own()
    with Rig(one_port(), driver=driver).running() as rig:
        epoch = rig.known().epoch
        driver.gate.clear()
        rig.answer(LOW, epoch, 1)
        wait_until(lambda: len(driver.moves) == 2)
        for sample in range(2, 2000):
            rig.post((LOW, HIGH)[sample % 2], epoch, sample)
        assert rig.answer(HIGH, epoch, 2000).state == "moving"
        assert rig.controller.nmsgs(pmt.intern("estimate")) == 0
        driver.gate.set()
        rig.known(epoch)
    assert len(driver.moves) == 2
    assert len(rig.sent("loads")) == 5


def test_a_restart_sets_the_last_state_again():
    driver = Own()
    rig = Rig(one_port(), driver=driver)
    with rig.running():
        epoch = rig.known().epoch
        rig.answer(LOW, epoch, 1)
        epoch = rig.known(epoch).epoch
    with rig.running():
        rig.known(epoch)
    assert driver.moves[0] != driver.moves[1] == driver.moves[2]


def test_psemi_words_that_go_nowhere_are_a_fault():
    pins = {"bank": "FP0", "clock": 2, "data": 3, "enable": [{"c1": 4, "c2": 5}]}
    with Rig(one_port(driver="psemi", **pins)).running() as rig:
        wait_until(lambda: rig.sent("status"))
        assert "'command' port is not connected" in rig.sent("status")[0].message
    assert all(message.loads is None for message in rig.sent("loads"))


def test_a_tuner_without_driver_or_simulator_is_a_fault():
    rig = Rig(one_port())
    rig.flowgraph.msg_disconnect(rig.controller, "tuner", rig.stores["tuner"], "store")
    with rig.running():
        assert "names no 'driver'" in rig.answer(LOW, 1, 1).message
    assert all(message.loads is None for message in rig.sent("loads"))


def test_arguments_that_do_not_go_together():
    for setup, options in [
        (make_setup(), {"driver": Own()}),
        (one_port(), {"driver": "kat500"}),
        (one_port(), {"redesign_probe": True}),
    ]:
        with pytest.raises(InputError, match="'tuner' section"):
            match_controller(setup, **options)
