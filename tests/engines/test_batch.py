"""The batch engine is held to the asyncio engine: models to 1e-9, and equal counts and times."""

import os
import random

import networkx as nx
import numpy as np
import pytest
from helpers import run, scenario
from storm import CRASHES, CUTS, LINK_FAULTS, assert_same_bits

import agentsim
from agentsim.algorithms.catalogue import BUILT_IN
from agentsim.network.payloads import LONG

DRAWS = int(os.environ.get("AGENTSIM_DRAWS", "60"))
ON_BLOCKS = [name for name in BUILT_IN if name not in ("choco-sgd", "relay-sum", "trimmed-mean")]
POLICIES = ["running-sum", "self", "zero", "stale", "retransmit"]
FAULTS = [
    *LINK_FAULTS,
    *CUTS,
    *CRASHES,
    {"kind": "delay", "time": "90ms", "distribution": "exponential", "agents": [0]},
    {"kind": "delay", "time": "80ms", "jitter": "200ms", "distribution": "normal"},
    {"kind": "delay", "time": "300ms", "jitter": "300ms", "rounds": [5, 20]},
    {"kind": "bandwidth", "rate": "300B/s", "queue": 2, "agents": [2], "one_way": True},
    {"kind": "drop", "rate": 0.5},
    {"kind": "duplicate", "rate": 0.6},
    {"kind": "outage", "links": [[0, 1]], "one_way": True, "rounds": [3, 25]},
    {"kind": "crash", "agents": [0], "rounds": [1, 6], "state": "lost"},
    {"kind": "sleep", "rate": 0.3},
    {"kind": "sleep", "rate": 0.9, "agents": [1], "rounds": [4, 30]},
    {"kind": "compute", "time": "150ms", "jitter": "140ms", "agents": [2, 6]},
    {"kind": "compute", "time": "30ms"},
    {"kind": "noise"},
    {"kind": "lie", "agents": [2], "rounds": [5, 9]},
    {"kind": "lie", "agents": [6], "how": "random", "factor": 0.1},
]
NETWORKS = [
    ("hypercube:8", "exact"),
    ("ring:8", "exact"),
    ("ring:9", "metropolis"),
    ("star:8", "metropolis"),
    ("complete:8", "one-peer-exponential"),
    ("star:8", "uniform"),
    ("ring:8", "none"),
    ("complete:8", "random-matching"),
    ("hypercube:8", "random-subgraph"),
    (nx.DiGraph([*((k, (k + 1) % 8) for k in range(8)), (0, 3), (3, 0), (5, 2)]), "directed"),
]


def drawn(seed, compressors=(None,)):
    """A scenario with any method, policy, problem and network, and up to six faults."""
    pick = random.Random(seed)
    name, (graph, rule) = pick.choice(ON_BLOCKS), pick.choice(NETWORKS)
    faults = pick.sample(FAULTS, pick.randrange(7))
    keys = {
        "algorithm__name": name,
        "algorithm__on_loss": pick.choice(POLICIES * 2 + POLICIES[:1] * 5),
    }
    keys |= {"mixing__rule": rule, "seed": seed, "network__late_models": pick.random() < 0.3}
    keys["algorithm__schedule"] = pick.choice(["constant", "constant", "inverse"])
    if pick.random() < 0.6 or any(fault["kind"] == "reorder" for fault in faults):
        keys["network__deadline"] = "100ms"
    if rule == "directed":
        keys["algorithm__name"] = name = pick.choice(
            ["push-pull", "consensus", "sgp", "push-diging"]
        )
    if (name, rule) == ("admm", "one-peer-exponential"):  # which it refuses
        keys["mixing__rule"] = "hyper-cuboid"
    if rule not in ("directed", "one-peer-exponential"):
        keys["network__link_timeout"] = pick.choice([None, None, 2, 5])
        keys["network__compress"] = pick.choice(compressors)
    tables = scenario(graph, 40, faults, **keys)
    if name == "consensus":
        tables["problem"] = {"kind": "average", "features": 3}
    elif classes := pick.choice([0, 0, 0, 1, 2, 3]):
        numbers = np.random.default_rng(seed)
        data = (
            numbers.normal(size=(100, 3)),
            numbers.integers(classes + 8 * (classes == 1), size=100),
        )
        kind = "logistic" if classes > 1 else "least-squares"
        tables["problem"] = {"kind": kind, "data": data, "l2": 0.1}
    if name != "consensus":
        tables["problem"]["batch"] = pick.choice([1, 3, "full"])
    if name in ("aug-dgm", "diging", "extra", "atc-diffusion") and pick.random() < 0.5:
        tables["problem"]["constraint"] = pick.choice(
            [{"ball": 0.5}, {"box": [0, 1]}, {"simplex": 1}]
        )
    if (
        name not in ("consensus", "admm", "gt-saga")
        and "data" not in tables["problem"]
        and pick.random() < 0.3
    ):
        tables["problem"] |= {"stream": True, "drift": pick.choice([0.0, 0.01])}
    tables["mixing"]["damping"] = pick.choice([None, None, 0.5])
    return tables


def outcome(tables, engine):
    try:
        return agentsim.run(tables, engine=engine)
    except agentsim.RunError as error:
        return str(error)


def assert_alike(block, alone, tolerance=1e-9):
    if isinstance(alone, str):
        assert block == alone
        return
    for name in ("models", "trackers"):
        theirs = getattr(alone, name)
        scale = tolerance * max(1, abs(theirs).max())
        np.testing.assert_allclose(getattr(block, name), theirs, rtol=0, atol=scale)
    for key in alone.summary.keys() - {"engine", "wall_seconds", "msd_db", "warnings", "message"}:
        assert block.summary[key] == alone.summary[key], key
    for name in (
        "time",
        "sent",
        "dropped",
        "late",
        "resent",
        "total_bytes",
        "total_exchanges",
        "agents",
    ):
        assert np.array_equal(block.metrics[name], alone.metrics[name]), name
    assert all(np.array_equal(block.links[name], alone.links[name]) for name in alone.links)


def assert_same_rows(tables, trials=3, tolerance=1e-6):
    block, alone = (
        agentsim.sweep(tables, trials=trials, engine=engine, workers=1, target_db=0).rows
        for engine in ("batch", "asyncio")
    )
    for ours, theirs in zip(block, alone, strict=True):
        for key in theirs.keys() - {"engine"}:
            if key.endswith("_db") and theirs[key] is not None and theirs[key] < -180:
                assert ours[key] < -170
            elif isinstance(theirs[key], float):
                assert ours[key] == pytest.approx(theirs[key], abs=tolerance, nan_ok=True), key
            else:
                assert ours[key] == theirs[key], key


@pytest.mark.parametrize("seed", range(DRAWS))
def test_a_batch_run_is_the_asyncio_run(seed):
    tables = drawn(seed)
    assert_alike(outcome(tables, "batch"), outcome(tables, "asyncio"))


@pytest.mark.parametrize("seed", range(10**6, 10**6 + DRAWS // 3))
def test_each_trial_of_a_block_is_its_asyncio_trial(seed):
    assert_same_rows(drawn(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2 * 10**6, 2 * 10**6 + DRAWS // 2))
def test_compressed_runs_agree_while_no_rounding_flips_a_level(seed):
    """A flip moves a number by a level of float32 or more, so the bound is looser."""
    tables = drawn(seed, ["float32", "8bit", "4bit", "top:50%", "rand:75%", "qsgd:6"])
    assert_alike(outcome(tables, "batch"), outcome(tables, "asyncio"), 1e-6)


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("seed", range(3 * 10**6, 3 * 10**6 + DRAWS // 3))
def test_a_batch_run_resumes_to_the_same_bits(seed):
    tables = drawn(seed, [None, None, "4bit"])
    tables["network"]["max_tries"] = 4096
    if tables["algorithm"]["on_loss"] == "retransmit":
        tables["faults"] = [f for f in tables["faults"] if f["kind"] not in ("outage", "partition")]
    agentsim.run(tables, {"rounds": 17}, engine="batch", out="run")
    assert_same_bits(agentsim.resume("run", rounds=40), agentsim.run(tables, engine="batch"))


@pytest.mark.slow
def test_four_bits_reach_the_optimum_as_soon_and_with_as_many_bytes():
    """What holds once rounding has flipped levels, as it does near the optimum."""
    tables = scenario(
        "ring:6", 900, LINK_FAULTS[2:3], network__compress="4bit", algorithm__step=0.05
    )
    block, alone = (
        agentsim.sweep(tables, trials=1, target_db=-200, engine=engine).rows[0]
        for engine in ("batch", "asyncio")
    )
    assert block["messages_missed"] == alone["messages_missed"] > 0
    for key in ("rounds_to_target", "bytes_to_target"):
        assert block[key] == pytest.approx(alone[key], rel=0.02)


@pytest.mark.parametrize(
    ("rounds", "time", "keys"),
    [
        (1300, "110s", {}),
        (150, "5s", {"network__compress": "8bit"}),
        (200, "14s", {"network__compress": "8bit"}),
    ],
    ids=["no room in flight", "old bases", "acknowledged too late"],
)
def test_messages_that_are_very_late(rounds, time, keys):
    faults = [{"kind": "delay", "time": time, "links": [[0, 1]], "one_way": True}]
    faults += [{"kind": "duplicate", "rate": 1.0}] * (not keys)
    tables = scenario(
        "path:2", rounds, faults, network__deadline="100ms", algorithm__step=1e-3, **keys
    )
    block, alone = (agentsim.run(tables, engine=engine) for engine in ("batch", "asyncio"))
    assert_alike(block, alone, 1e-6 if keys else 1e-9)
    assert block.summary["warnings"] == alone.summary["warnings"]


def test_a_trial_with_a_dead_link_fails_alone():
    keys = {"algorithm__on_loss": "retransmit", "network__max_tries": 5}
    tables = scenario("path:2", 60, [{"kind": "drop", "rate": 0.3}], **keys)
    assert_same_rows(tables, 8)
    assert {row["status"] for row in agentsim.sweep(tables, trials=8).rows} == {"done", "failed"}


@pytest.mark.slow
def test_frames_of_large_agents_rounds_and_vectors_have_their_sizes():
    for graph, rounds, features in (("ring:260", 2, 40), ("path:2", 260, 4), ("path:2", 2, 8200)):
        for keys in ({}, {"network__link_timeout": 3}, {"network__compress": "float32"}):
            tables = scenario(
                graph,
                rounds,
                problem__features=features,
                problem__l2=0.1,
                algorithm__step=1e-5,
                **keys,
            )
            block, alone = (agentsim.run(tables, engine=engine) for engine in ("batch", "asyncio"))
            assert np.array_equal(block.metrics["total_bytes"], alone.metrics["total_bytes"])


class Huber:
    """With an offset, so that a row of zeros has a gradient."""

    on_blocks = True

    def loss(self, model, features, targets):
        misses = (features + 1) @ model - targets
        return float(np.mean(np.sqrt(1 + misses**2)))

    def gradient(self, model, features, targets):
        misses = np.matvec(features + 1, model) - targets
        return np.vecmat(misses / np.sqrt(1 + misses**2), features + 1) / targets.shape[-1]


class Undeclared(Huber):
    on_blocks = False


class Untrue(Huber):
    def gradient(self, model, features, targets):
        return super().gradient(model, features, targets) * (targets.shape[-1] / targets.size)


class Bowl:
    on_blocks = True

    def __init__(self, centre):
        self.centre = centre

    def loss(self, model):
        return float(np.sum((model - self.centre) ** 2) / 2)

    def gradient(self, model):
        return model - self.centre


class EveryOther:
    """It skips exchanges, changes its state in place, and moves the sequence on by itself."""

    on_blocks = True

    def advance(self, round, exchange):
        return round // 2

    def start(self, model, grad, step):
        return agentsim.Plain(model)

    async def update(self, state, mix, grad, step, agent):
        state.model[...] -= step * grad(state.model)
        return agentsim.Plain(await mix(state.model)) if agent.round % 2 else state


class Counting(EveryOther):
    rounds = 0

    async def update(self, state, mix, grad, step):
        self.rounds += 1
        return agentsim.Plain(await mix(state.model - step / self.rounds * grad(state.model)))


class Halves:
    def encode(self, vector):
        return vector.astype("<f2").tobytes().rstrip(b"\0")

    def decode(self, data, size):
        return np.frombuffer(data.ljust(2 * size, b"\0"), "<f2").astype(float)


UNEVEN = np.random.default_rng(0).normal(size=(43, 3)), np.arange(43.0) % 5


@pytest.mark.parametrize(
    "keys",
    [
        {"problem": {"kind": Huber(), "data": UNEVEN, "batch": "full", "l2": 0.1}},
        {"problem": {"kind": Huber(), "data": UNEVEN, "batch": 2}, "algorithm__name": "gt-saga"},
        {"problem": {"kind": Huber(), "data": UNEVEN, "optimum": "unknown"}},
        {"problem": {"costs": [Bowl(k) for k in range(8)], "size": 2}},
        {"algorithm__name": EveryOther(), "algorithm__on_loss": "stale"},
        {"algorithm__name": "nids", "problem__l1": 0.2},
        {"network__compress": Halves()},
    ],
)
def test_the_users_parts_run_on_blocks_when_they_declare_it(keys):
    faults = [*LINK_FAULTS[:3], *CRASHES, {"kind": "sleep"}]
    tables = scenario("hypercube:8", 40, faults, network__deadline="100ms", **keys)
    assert_same_rows(tables, 2)
    assert agentsim.sweep(tables, trials=1).rows[0]["engine"] == "batch"


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"faults": [lambda packet: None]}, "your injector"),
        ({"network__clock": "wall"}, "the wall clock"),
        ({"problem__kind": Undeclared()}, "does not declare `on_blocks`"),
        ({"problem__kind": Untrue()}, "differs on a block"),
        ({"algorithm__name": Counting(), "faults": [{"kind": "sleep"}]}, "for all agents together"),
    ],
)
def test_the_batch_engine_says_what_it_cannot_do(keys, reason):
    with pytest.raises(agentsim.InputError, match=f"{reason}.*--engine asyncio"):
        run(engine="batch", **keys)
    assert agentsim.sweep(scenario(rounds=2, **keys), trials=1).rows[0]["engine"] == "asyncio"


def test_losses_that_are_drawn_ahead_are_those_of_single_messages():
    """The windows begin and end inside the stretches of rounds that are drawn together."""
    faults = [
        {"kind": "drop", "rate": 0.2, "rounds": [100, 300]},
        {"kind": "drop", "rate": 0.5, "agents": [1], "one_way": True, "rounds": [250, 520]},
    ]
    block, alone = (run("hypercube:8", 700, faults, engine=e) for e in ("batch", "asyncio"))
    assert_alike(block, alone)
    assert block.metrics["dropped"][340:519].any() and not block.metrics["dropped"][519:].any()


@pytest.mark.parametrize("keys", [{}, {"network__compress": "8bit"}, {"network__link_timeout": 1}])
def test_the_running_sums_of_long_vectors_are_the_same(keys):
    """Late totals give an agent more than one partner in some rounds."""
    faults = [{"kind": "drop"}, {"kind": "delay", "time": "80ms", "jitter": "70ms"}]
    keys = keys | {"network__deadline": "100ms", "mixing__rule": "exact", "algorithm__step": 1e-4}
    keys |= {"problem__features": LONG, "problem__samples": 2, "problem__l2": 0.1}
    assert_alike(*(run("hypercube:4", 20, faults, engine=e, **keys) for e in ("batch", "asyncio")))
