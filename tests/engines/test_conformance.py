"""One conformance suite: every engine gives what the asyncio engine gives."""

import numpy as np
import pytest
from helpers import SCENARIOS, run, scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from storm import CRASHES, CUTS, LINK_FAULTS, assert_same_bits, stormy

import agentsim


@pytest.mark.parametrize(
    ("name", "policy", "workers"),
    [
        ("aug-dgm", "running-sum", None),
        ("aug-dgm", "retransmit", 2),
        ("diging", "running-sum", 3),
        ("next", "stale", 2),
        ("atc-diffusion", "zero", 1),
        ("dgd", "self", 2),
    ],
)
def test_zmq_gives_the_same_bits(name, policy, workers):
    tables = stormy(name, policy)
    assert_same_bits(agentsim.run(tables), agentsim.run(tables, engine="zmq", workers=workers))


def test_the_users_own_parts_run_in_peer_processes():
    given = (SCENARIOS / "own-parts.toml", {"rounds": 40})
    assert_same_bits(agentsim.run(*given), agentsim.run(*given, engine="zmq", workers=2))


@pytest.mark.parametrize("engine", ["asyncio", "zmq", "batch"])
def test_an_overflow_is_divergence_on_every_engine(engine):
    result = run(engine=engine, workers=2 if engine == "zmq" else None, algorithm__step=1e100)
    assert result.status == "diverged" and np.isfinite(result.models).all()


def test_an_object_that_no_peer_can_import_is_refused():
    with pytest.raises(agentsim.InputError, match="module of its own"):
        run(faults=[lambda packet: None], engine="zmq")


@given(
    graph=st.sampled_from(["ring:8", "star:5", "complete:6", "grid:6x6"]),
    name=st.sampled_from(["aug-dgm", "diging", "next", "atc-diffusion", "dgd"]),
    policy=st.sampled_from(["running-sum", "self", "zero"]),
    batch=st.sampled_from([1, 3, "full"]),
    classes=st.sampled_from([0, 2, 3]),
    faults=st.lists(st.sampled_from([*LINK_FAULTS[2:4], *CUTS]), max_size=3),
)
@settings(max_examples=25)
def test_a_batch_trial_is_the_asyncio_trial(graph, name, policy, batch, classes, faults):
    random = np.random.default_rng(0)
    data = random.normal(size=(100, 3)), random.integers(classes or 9, size=100)
    keys = {"problem__kind": "logistic" if classes else "least-squares", "problem__l2": 0.1}
    keys |= {"algorithm__name": name, "algorithm__on_loss": policy, "problem__batch": batch}
    tables = scenario(graph, 32, faults, problem__data=data, network__deadline="5ms", **keys)
    together = agentsim.sweep(tables, trials=3, engine="batch", workers=1).rows[2]
    alone, block = (agentsim.run(tables, {"trial": 2}, engine=e) for e in ("asyncio", "batch"))
    np.testing.assert_allclose(block.models, alone.models, rtol=0, atol=1e-9)
    assert together["final_msd_db"] == pytest.approx(alone.msd_db, abs=1e-9)
    assert together["messages_missed"] == alone.summary["messages"]["dropped"]
    for key in ("messages", "bytes_sent", "virtual_seconds"):
        assert block.summary[key] == alone.summary[key]


def test_the_batch_engine_says_what_it_cannot_do():
    with pytest.raises(agentsim.InputError, match=r"'delay'.*--engine asyncio"):
        run(faults=LINK_FAULTS[:1], engine="batch")


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("deadline", ["3ms", None])
@pytest.mark.parametrize(("engine", "workers"), [("asyncio", None), ("zmq", 3)])
def test_a_wall_clock_run_replays_to_the_same_bits(engine, workers, deadline):
    faults = [{"kind": "delay", "time": "2ms", "distribution": "exponential"}, *LINK_FAULTS[2:5]]
    keys = {"network__clock": "wall", "network__deadline": deadline, "problem__batch": 1}
    real = run("hypercube:8", 40, faults + CRASHES, engine=engine, workers=workers, out="r", **keys)
    assert real.summary["virtual_seconds"] >= 40 * 2 * 0.002
    assert bool(real.summary["messages"]["late"]) == bool(deadline)
    assert_same_bits(real, agentsim.replay("r"))
