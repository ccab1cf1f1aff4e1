"""One conformance suite: every engine gives what the asyncio engine gives."""

import asyncio

import numpy as np
import pytest
from helpers import SCENARIOS, run
from storm import CRASHES, LINK_FAULTS, assert_same_bits, stormy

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


def test_a_method_that_later_awaits_something_else_is_told_so():
    class Dozing:
        def start(self, model, grad, step):
            return agentsim.Plain(model)

        async def update(self, state, mix, grad, step, agent):
            if agent.round == 777:
                await asyncio.sleep(0)
            return agentsim.Plain(await mix(state.model - step * grad(state.model)))

    with pytest.raises(agentsim.RunError, match="may await only `mix`"):
        run("path:2", 800, algorithm__name=Dozing)
