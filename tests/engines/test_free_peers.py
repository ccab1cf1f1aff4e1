"""Peers that really run free on the wall clock, and the replay of their record."""

import os
from pathlib import Path

import numpy as np
import pytest

import agentsim
from tests.helpers import children, decibels, least_squares, scenario, shards

SLEEPY = """
import time
import numpy as np

class Cost:
    def loss(self, model, features, targets):
        return np.mean((features @ model - targets) ** 2) / 2

    def gradient(self, model, features, targets):
        if len(targets) == 7 and not hasattr(np, "is_coordinator"):
            time.sleep(0.03)
        return features.T @ (features @ model - targets) / len(targets)
"""


def free(faults=(), rounds=8, **keys):
    keys = {"network__sync": False, "network__tick": "50ms", "algorithm__step": 0.1} | keys
    return scenario("ring:4", rounds, [{"kind": "compute", "time": "2ms"}, *faults], **keys)


def assert_replays(folder, result):
    again = agentsim.replay(folder)
    assert np.array_equal(again.models, result.models)
    for key in ("updates", "mean_age", "messages"):
        assert again.summary[key] == result.summary[key]


@pytest.mark.slow
def test_a_peer_that_really_sleeps_holds_nobody_up(monkeypatch):
    monkeypatch.setattr(np, "is_coordinator", True, raising=False)
    Path("sleepy.py").write_text(SLEEPY)
    features, targets = shards(4, size=2)
    data = [(features[k][:rows], targets[k][:rows]) for k, rows in enumerate([7, 12, 12, 12])]
    tables = free([{"kind": "drop"}], rounds=600, stop_at_db=-205, algorithm__step=0.2)
    tables["problem"] = {"kind": "sleepy.py:Cost", "data": data, "batch": "full"}
    result = agentsim.run(tables, engine="zmq", out="run")
    pooled = (np.concatenate(part) for part in zip(*data, strict=True))
    assert decibels(result.models, least_squares(*pooled)) < -200
    assert result.summary["warnings"] == []
    sleeper, *others = result.summary["updates"]
    assert min(others) > 2 * sleeper
    assert_replays("run", result)


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "workers"), [("zmq", 3), ("asyncio", None)])
def test_a_resumed_run_with_faults_replays(engine, workers):
    faults = [
        {"kind": "drop"},
        {"kind": "delay", "time": "5ms", "distribution": "exponential"},
        {"kind": "crash", "agents": [1], "rounds": [3, 5], "state": "lost"},
        {"kind": "crash", "agents": [2], "rounds": [6, 7]},
    ]
    tables = free(faults, network__compress="8bit", network__clock="wall", problem__batch=3)
    agentsim.run(tables, engine=engine, workers=workers, out="run")
    result = agentsim.resume("run", rounds=12, workers=workers)
    assert min(result.summary["updates"]) > 0
    assert (result.links["missing"] >= 0).all()
    assert_replays("run", result)


@pytest.mark.slow
def test_the_others_go_on_when_a_peer_is_killed():
    def kill_one(now):
        if now.round == 3:
            peers = [
                each for each in children(os.getpid()) if "zmq.children" in str(each.cmdline())
            ]
            max(peers, key=lambda peer: peer.pid).kill()

    tables = free(rounds=600, stop_at_db=-150, problem__features=2)
    result = agentsim.run(tables, engine="zmq", out="run", observe=kill_one)
    assert len(result.summary["departed"]) == 1
    assert result.summary["stopped"]
    assert_replays("run", result)


def test_a_virtual_run_cannot_go_on_with_peers():
    agentsim.run(free(rounds=2), out="run")
    with pytest.raises(agentsim.InputError, match="virtual time"):
        agentsim.resume("run", rounds=4, engine="zmq")
