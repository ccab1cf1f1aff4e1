"""A scenario with every fault at once, and the test that two runs are one."""

import numpy as np
from helpers import SCENARIOS, scenario

LINK_FAULTS = [
    {"kind": "delay", "time": "60ms", "distribution": "pareto"},
    {"kind": "slow", "agents": [1], "time": "30ms"},
    {"kind": "drop", "rate": 0.1},
    {"kind": "burst"},
    {"kind": "duplicate"},
    {"kind": "reorder"},
    {"kind": "corrupt", "rate": 0.05},
    {"kind": "bandwidth", "rate": "20kB/s"},
    {"kind": "trace", "file": str(SCENARIOS / "from-trace.csv")},
]


CUTS = [
    {"kind": "partition", "groups": [[0, 1, 2]], "rounds": [8, 14]},
    {"kind": "outage", "links": [[0, 1]], "rounds": [30, 35]},
]


CRASHES = [
    {"kind": "crash", "agents": [3], "rounds": [10, 20]},
    {"kind": "crash", "agents": [4, 5], "rounds": [15, 25], "state": "lost"},
    {"kind": "crash", "agents": [7], "rounds": [32]},
]


def stormy(name="aug-dgm", policy="running-sum", rounds=50, **keys):
    faults = LINK_FAULTS + CRASHES + CUTS * (policy != "retransmit")
    keys |= {"algorithm__name": name, "algorithm__on_loss": policy, "problem__batch": 2}
    return scenario("hypercube:8", rounds, faults, network__deadline="100ms", **keys)


def assert_same_bits(a, b):
    assert np.array_equal(a.models, b.models) and np.array_equal(a.trackers, b.trackers)
    for name in a.metrics:
        assert np.array_equal(a.metrics[name], b.metrics[name], equal_nan=True), name
    assert all(np.array_equal(a.links[name], b.links[name]) for name in a.links)
