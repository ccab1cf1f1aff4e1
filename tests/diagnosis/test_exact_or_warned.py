"""Random crossings of the features: each run is exact or warned of, and no exact run is warned of.

`AGENTSIM_DRAWS` says how many. A new feature joins `drawn`.
"""

import os
import re
import tomllib

import numpy as np
import pytest

import agentsim
from tests.helpers import decibels

DRAWS = int(os.environ.get("AGENTSIM_DRAWS", "30"))
ROUNDS, EXACT_DB, CLOSE_DB = 400, -115, -85
GRAPHS = {"ring:4": 4, "path:4": 4, "complete:4": 4, "ring:5": 5, "star:4": 4, "hypercube:8": 8}
TRACKING = ["aug-dgm", "diging", "next", "push-pull", "momentum-tracking", "gt-saga"]
PROXIMAL = ["admm", "extra", "nids", "exact-diffusion"]
BIASED = ["dgd", "atc-diffusion", "momentum-diffusion", "clipped-gossip"]
BIASED += ["sgp", "choco-sgd", "qg-momentum", "adam-diffusion", "trimmed-mean"]
OTHERS = ["led", "consensus", "centralized", "push-diging", "relay-sum", "mudag"]
PROJECTING = [*PROXIMAL[1:], "aug-dgm", "diging", "next", "push-pull", "dgd", "atc-diffusion"]


def drawn(seed):
    """A scenario, by dotted keys."""
    random = np.random.default_rng([25, seed])

    def one_of(*values):
        return values[random.integers(len(values))]

    def sometimes(chance):
        return random.random() < chance

    graph = one_of(*GRAPHS)
    agents = GRAPHS[graph]

    def fault():
        agent, start = int(random.integers(agents)), int(random.integers(1, 80))
        window = one_of([1], [start], [start, start + int(random.integers(1, 60))], [10**4])
        kind = one_of(
            {"kind": "drop", "rate": one_of(0.05, 0.3)},
            {"kind": "burst", "p": 0.1, "r": 0.2},
            {"kind": "delay", "time": one_of("2ms", "4ms", "8ms"), "jitter": "2ms"},
            {"kind": one_of("duplicate", "corrupt", "reorder")},
            {"kind": "outage", "links": [[0, 1]], "one_way": sometimes(0.3)},
            {"kind": "partition", "groups": [[agent]]},
            {"kind": "crash", "agents": [agent], "state": one_of("kept", "lost")},
            {"kind": "sleep", "rate": one_of(0.1, 0.5, 1), "agents": one_of(None, [agent])},
            {"kind": "compute", "time": one_of("9ms", "19ms"), "agents": one_of(None, [agent])},
            {"kind": "compute", "time": "19ms"},
            {"kind": "noise", "std": one_of(1e-3, 0.1)},
            {"kind": "lie", "agents": [agent], "how": one_of("flip", "alie", "dissensus")},
        )
        return {key: value for key, value in kind.items() if value is not None} | {"rounds": window}

    name = one_of(*TRACKING, "aug-dgm", *PROXIMAL, "admm", *OTHERS, *BIASED)
    rules = ["metropolis", "metropolis", "random-matching", "random-subgraph", "uniform"]
    rules += ["none"] if sometimes(0.3) else []
    rules += ["exact"] * 2 if graph not in ("ring:5", "star:4") else []
    rules += ["base", "hyper-cuboid", "one-peer-exponential"] if graph == "complete:4" else []
    features, targets = random.normal(size=(agents, 8, 2)), random.normal(size=(agents, 8))
    keys = {
        "seed": seed,
        "rounds": ROUNDS,
        "topology.graph": graph,
        "mixing.rule": one_of(*rules),
        "algorithm.name": name,
        "algorithm.step": one_of(0.02, 0.01) if "momentum" in name else one_of(0.03, 0.1, 0.1, 0.4),
        "algorithm.on_loss": one_of(*["running-sum"] * 5, "retransmit", "self", "stale", "zero"),
        "faults": [fault() for _ in range(one_of(0, 1, 1, 2, 2, 3))],
        "network.deadline": one_of("5ms", "5ms", None),
        "network.late_models": sometimes(0.15),
        "network.link_timeout": one_of(None, None, None, 5, 20),
        "network.compress": one_of(
            *[None] * 8, "float32", "8bit", "3bit", "top:50%", "rand:50%", "qsgd:4"
        ),
        "mixing.damping": one_of(None, None, None, 0.3),
    }
    if graph == "ring:5" and name not in (*PROXIMAL, "led") and sometimes(0.3):
        keys |= {"topology.directed": True, "mixing.rule": "directed"}
    if keys["mixing.rule"] in ("directed", "one-peer-exponential"):
        keys |= {"network.link_timeout": None, "network.compress": None}
    if any(each["kind"] == "reorder" for each in keys["faults"]):
        keys["network.deadline"] = "5ms"
    if seed % 4 == 2:
        keys |= on_own_clocks(keys, np.random.default_rng([29, seed]))
    if name == "consensus":
        return keys | {"problem.kind": "average", "problem.start": features[:, 0]}
    if name in PROJECTING and sometimes(0.25):
        keys["problem.constraint"] = {"box": [-1, 1]}
    if sometimes(0.05):
        keys["problem.dishonest"] = [agents - 1]
    return keys | {
        "problem.data": list(zip(features, targets + 2 * features[..., 0], strict=True)),
        "problem.batch": one_of(*["full"] * 6, 4),
        "problem.l2": one_of(0, 0, 0.1),
        "problem.l1": 0.2
        if name in PROXIMAL and "problem.constraint" not in keys and sometimes(0.2)
        else 0,
    }


def on_own_clocks(keys, random):
    """The keys to change. What has no meaning there is mostly left out, and sometimes refused."""
    faults = [
        {"kind": "compute", "time": "4ms", "jitter": f"{random.choice([0, 3])}ms"},
        {"kind": "compute", "time": f"{random.choice([0, 4, 20])}ms", "agents": [1]},
        *(fault for fault in keys["faults"] if fault["kind"] != "sleep"),
    ]
    changed = {"network.sync": False, "network.tick": "8ms", "network.deadline": None}
    if keys["mixing.rule"].startswith("random") and random.random() < 0.9:
        changed["mixing.rule"] = "metropolis"
    return changed | {"faults": [{"rounds": [1]} | fault for fault in faults]}


def optimum(keys, agents):
    """Of these agents' costs, by proximal gradient descent."""
    if "problem.start" in keys:
        return keys["problem.start"][agents].mean(axis=0)
    features, targets = map(
        np.concatenate, zip(*(keys["problem.data"][k] for k in agents), strict=True)
    )
    hessian = features.T @ features / len(targets) + keys["problem.l2"] * np.eye(2)
    pull, step, model = targets @ features / len(targets), 1 / np.trace(hessian), np.zeros(2)
    for _ in range(2000):
        model = model - step * (hessian @ model - pull)
        model = np.sign(model) * np.maximum(abs(model) - step * keys["problem.l1"], 0)
        model = model.clip(-1, 1) if "problem.constraint" in keys else model
    return model


def error_db(keys, result):
    """From the optimum of the honest agents that are there at the end, relative to its length."""
    has_network = keys["algorithm.name"] != "centralized"
    left_out = set(keys.get("problem.dishonest", ()) if has_network else ())
    for fault in keys["faults"] if has_network else ():
        start, until = [*fault["rounds"], np.inf][:2]
        is_gone = fault["kind"] == "crash" and start <= keys["rounds"] and until == np.inf
        if is_gone or fault["kind"] == "lie":
            left_out.update(fault["agents"])
    agents = [k for k in range(len(result.models)) if k not in left_out]
    best = optimum(keys, agents)
    error = decibels(result.models[agents], best)
    assert error == pytest.approx(result.msd_db, abs=0.1) or max(error, result.msd_db) < -200
    return error - 10 * np.log10(best @ best or 1)


def check_remedies(keys, advice):
    """Each `key = value` must be accepted when it is typed."""
    for sentence in re.split(r"(?<=\.) ", advice):
        found = re.findall(r'(\w+(?:\.\w+)+) = ("[^"]*"|\{\}|true|[\d.e-]*\d)', sentence)
        typed = {key: tomllib.loads(f"value = {text}")["value"] for key, text in found}
        if typed:
            agentsim.run({}, keys | typed | {"rounds": 1})


@pytest.mark.parametrize("seed", range(DRAWS))
def test_a_run_is_exact_or_warned_of(seed):
    keys, engine = drawn(seed), ("asyncio", "batch")[seed % 2]
    sees_honest = any(fault.get("how") in ("alie", "dissensus") for fault in keys["faults"])
    if sees_honest or keys["algorithm.name"] in ("choco-sgd", "relay-sum", "trimmed-mean"):
        engine = "asyncio"
    try:
        result = agentsim.run({}, keys, engine=engine)
    except (agentsim.InputError, agentsim.RunError) as refusal:
        assert "failed:" not in str(refusal)
        return
    warnings, verdict = result.summary["warnings"], result.summary["verdict"]
    check_remedies(keys, " ".join([*warnings, result.summary["message"] or ""]))
    if result.status == "diverged":
        return
    error = error_db(keys, result)
    if error < EXACT_DB:
        assert warnings == []
    if error < CLOSE_DB or warnings:
        return

    # It is neither, so it must be on its way, or at a floor that the manual foretells.
    is_noisy = keys.get("problem.batch", "full") != "full"
    if verdict == "floor":
        assert keys["algorithm.name"] in BIASED or is_noisy
        assert error < 0
        return
    assert verdict == "falling"
    keys["rounds"] *= 4
    longer = agentsim.run({}, keys, engine=engine)
    has_floor = longer.summary["verdict"] == "floor"
    assert longer.summary["warnings"] or has_floor or error_db(keys, longer) < error - 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(DRAWS // 4))
def test_a_private_run_has_the_same_models_and_arrives_only_where_it_is_exact(seed):
    keys = drawn(seed)
    if "problem.data" not in keys:
        keys = drawn(seed + 10**6) | {"algorithm.name": "aug-dgm"}
    for k, (features, targets) in enumerate(keys["problem.data"]):
        np.savez(f"site{k}.npz", X=features, y=targets)
    as_they_are = {"problem.intercept": False, "problem.standardize": False}
    private = keys | as_they_are | {"problem.data": "site*.npz", "problem.private": True}
    try:
        result = agentsim.run({}, private)
    except (agentsim.InputError, agentsim.RunError) as refusal:
        assert "failed:" not in str(refusal)
        return
    if result.status == "done":
        open_run = agentsim.run({}, keys)
        assert np.array_equal(result.models, open_run.models)
        is_silent = not result.summary["warnings"]
        if is_silent and result.summary["verdict"] == "arrived":
            assert error_db(keys, open_run) < -75
        elif is_silent:
            assert result.summary["verdict"] in ("falling", "floor")
