import networkx as nx
import numpy as np
import pytest
from helpers import decibels, least_squares, recursion, run, scenario, shards, shared

import agentsim

EXACT = ["hypercube:8", "ring:8", "path:8", "grid:4x4", "torus:4x4", "complete:5"]
ALGORITHMS = ["aug-dgm", "diging", "next", "atc-diffusion", "dgd"]


@pytest.mark.parametrize("rounds", [1, 5, 200])
@pytest.mark.parametrize("graph", EXACT)
def test_aug_dgm_is_the_matrix_recursion(graph, rounds):
    sequence = agentsim.design(graph, "exact")
    data = shards(sequence.agents)
    result = run(graph, rounds, mixing__rule="exact", problem__data=data)
    models, trackers = recursion("aug-dgm", sequence.matrices, *data, 0.02, rounds)
    np.testing.assert_allclose(result.models, models, rtol=0, atol=1e-10)
    np.testing.assert_allclose(result.trackers, trackers, rtol=0, atol=1e-10)


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize("rule", ["one-peer-exponential", "hyper-cuboid"])
def test_each_algorithm_is_its_recursion(name, rule, engine):
    data, matrices = shards(6), agentsim.design("complete:6", rule).matrices
    keys = {"mixing__rule": rule, "problem__data": data, "algorithm__name": name}
    result = run("complete:6", 11, engine=engine, **keys)
    expected, _ = recursion(name, matrices, *data, 0.02, 11)
    np.testing.assert_allclose(result.models, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("name", "exchanges"), [(n, 1 + (n == "aug-dgm")) for n in ALGORITHMS])
def test_messages_go_only_where_the_weight_is_not_zero(name, exchanges):
    result = run("hypercube:8", 6, algorithm__name=name)
    assert result.metrics["sent"].tolist() == [8 * exchanges] * 6


@pytest.mark.parametrize("name", ALGORITHMS)
def test_tracking_is_exact_under_loss_and_diffusion_is_biased(name):
    data, loss = shards(8), {"kind": "drop", "rate": 0.1 * (name in ALGORITHMS[:3])}
    keys = {"problem__data": data, "algorithm__name": name, "algorithm__step": 0.04}
    error = decibels(run("hypercube:8", 900, [loss], **keys).models, least_squares(*data))
    assert error < -200 if name in ALGORITHMS[:3] else -50 < error < 0


class Spy:
    """Least squares that notes the rows it is given."""

    def __init__(self):
        self.drawn = []

    def loss(self, model, features, targets):
        return np.mean((features @ model - targets) ** 2) / 2

    def gradient(self, model, features, targets):
        if len(targets) < 12:
            self.drawn.append(targets.tolist())
        return (features @ model - targets) @ features / len(targets)


@pytest.mark.parametrize("batch", [1, 3])
def test_one_draw_a_round_enters_the_recursion(batch):
    (features, targets), spy = shards(4), Spy()
    keys = {"problem__data": (features, targets), "problem__batch": batch}
    run("ring:4", 40, problem__kind=spy, **keys)
    own = [iter([d for d in spy.drawn if d[0] in targets[k]]) for k in range(4)]

    def grad(w):
        picks = [[targets[k].tolist().index(t) for t in next(own[k])] for k in range(4)]
        h, y = (np.array([a[k, picks[k]] for k in range(4)]) for a in (features, targets))
        return np.vecmat(np.matvec(h, w) - y, h) / batch

    matrices = agentsim.design("ring:4").matrices
    expected, _ = recursion("aug-dgm", matrices, features, targets, 0.02, 40, grad)
    assert len(spy.drawn) == 4 * 41
    np.testing.assert_allclose(run("ring:4", 40, **keys).models, expected, atol=1e-12)


def test_rows_are_drawn_evenly():
    spy = Spy()
    run("path:1", 2400, problem__kind=spy, problem__batch=1)
    counts = np.unique(spy.drawn, return_counts=True)[1]
    assert len(counts) == 12 and abs(counts - 200).max() < 4 * 200**0.5


def test_a_fault_changes_neither_data_nor_samples():
    clean, faulty = Spy(), Spy()
    faults = [{"kind": "drop", "rate": 0.3}, {"kind": "delay", "jitter": "5ms"}]
    first = run(problem__kind=clean, problem__batch=1)
    second = run(faults=faults, problem__kind=faulty, problem__batch=1)
    assert sorted(clean.drawn) == sorted(faulty.drawn)
    assert np.array_equal(first.optimum, second.optimum)
    assert not np.array_equal(first.models, second.models)


def test_the_seed_fixes_every_bit():
    faults = [{"kind": "drop"}, {"kind": "delay", "jitter": "5ms"}]
    a, b, c = (run(faults=faults, problem__batch=1, seed=seed) for seed in (7, 7, 8))
    assert all(np.array_equal(a.metrics[name], b.metrics[name]) for name in a.metrics)
    assert np.array_equal(a.models, b.models) and not np.array_equal(a.models, c.models)


def test_metrics_are_as_defined():
    data = shards(8)
    result = run("path:8", 9, problem__data=data)
    optimum, centre = least_squares(*data), result.models.mean(axis=0)
    last = {name: column[-1] for name, column in result.metrics.items()}
    assert result.optimum == pytest.approx(optimum)
    assert last["centroid_error"] == pytest.approx(np.sum((centre - optimum) ** 2))
    assert last["consensus_error"] == pytest.approx(np.sum((result.models - centre) ** 2) / 8)
    assert result.msd_db == pytest.approx(decibels(result.models, optimum))
    assert result.metrics["round"].tolist() == list(range(1, 10))


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
@pytest.mark.parametrize("agents", [1, 2])
def test_one_and_two_agents(agents, engine):
    data = shards(agents)
    keys = {"problem__data": data, "algorithm__step": "auto"}
    result = run(f"path:{agents}", 600, [{"kind": "drop"}], engine=engine, **keys)
    assert decibels(result.models, least_squares(*data)) < -200


def test_unequal_shards_reach_the_pooled_ridge_solution():
    features, targets = (each[0] for each in shards(1, rows=23))
    raw = {"problem__standardize": False, "problem__intercept": False, "problem__l2": 0.3}
    result = run(
        nx.star_graph(4), 700, problem__data=(features, targets), algorithm__step=0.1, **raw
    )
    ridge = np.linalg.solve(features.T @ features / 23 + 0.3 * np.eye(4), targets @ features / 23)
    assert decibels(result.models, ridge) < -200


def test_abilene_with_wine_reaches_lstsq():
    path = shared("datasets/winequality-red.csv")
    faults = [{"kind": "delay", "time": "20ms"}, {"kind": "drop", "rate": "10%"}]
    keys = {"problem__data": path, "problem__target": "quality", "algorithm__step": "auto"}
    result = run(shared("topologies/Abilene.graphml"), 2500, faults, **keys)
    table = np.loadtxt(path, delimiter=";", skiprows=1)
    scaled = (table[:, :-1] - table[:, :-1].mean(axis=0)) / table[:, :-1].std(axis=0)
    expected = least_squares(np.column_stack([scaled, np.ones(len(table))]), table[:, -1])
    assert abs(result.models - expected).max() < 1e-7


async def test_both_entries_work_inside_a_running_loop():
    awaited = await agentsim.run_async(scenario())
    assert np.array_equal(awaited.models, agentsim.run(scenario()).models)
    swept = agentsim.sweep(scenario(), trials=1, engine="asyncio")
    assert swept.rows[0]["final_msd_db"] == awaited.msd_db
