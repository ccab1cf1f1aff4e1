"""Users' costs, starts and optima."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import decibels, least_squares, run, said, scenario, shards
from hypothesis import given, settings
from hypothesis import strategies as st

import agentsim

pytestmark = pytest.mark.usefixtures("no_report")


@dataclass
class Quadratic:
    matrix: np.ndarray
    offset: np.ndarray

    def loss(self, w):
        return w @ self.matrix @ w / 2 - self.offset @ w

    def gradient(self, w):
        return self.matrix @ w - self.offset


def quadratics(count, random, size=3):
    roots = random.normal(size=(count, size, 2 * size))
    return [Quadratic(root @ root.T / size, random.normal(size=size)) for root in roots]


COSTS = quadratics(4, np.random.default_rng(0))
BEST = np.linalg.solve(sum(c.matrix for c in COSTS), sum(c.offset for c in COSTS))


def with_costs(costs=COSTS, rounds=300, **keys):
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    tables = {"rounds": rounds, "topology": {"graph": "ring:4"}}
    return tables | {"problem": {"costs": costs, "size": 3}}, overrides


@pytest.mark.parametrize("name", ["aug-dgm", "admm", "gt-saga"])
def test_a_cost_for_each_agent(name):
    result = agentsim.run(*with_costs(algorithm__name=name, rounds=600))
    assert decibels(result.models, BEST) < -200 and np.allclose(result.optimum, BEST, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("costs", [COSTS, quadratics])
def test_such_costs_reach_peers_a_resumed_run_and_a_sweeps_workers(costs):
    whole = agentsim.run(*with_costs(costs, 30, algorithm__step=0.05))
    agentsim.run(*with_costs(costs, 10, algorithm__step=0.05), engine="zmq", workers=2, out="out")
    assert np.array_equal(agentsim.resume("out", rounds=30).models, whole.models)
    for source, workers in (("out", 1), (with_costs(costs, 30)[0], 1 + (costs is COSTS))):
        study = agentsim.sweep(
            source, trials=2, workers=workers, overrides={"algorithm.step": 0.05}
        )
        first, second = study.table["final_msd_db"]
        assert first == whole.msd_db and (first == second) == (costs is COSTS)


def test_a_departure_leaves_the_survivors_optimum():
    result = agentsim.run(*with_costs(faults=[{"kind": "crash", "agents": [3], "rounds": [9]}]))
    best = np.linalg.solve(sum(c.matrix for c in COSTS[:3]), sum(c.offset for c in COSTS[:3]))
    assert np.allclose(result.optimum, best) and result.msd_db < -100


class Doubled(Quadratic):
    def gradient(self, w):
        return 2 * super().gradient(w)


class Unshifted(Quadratic):
    def gradient(self, w):
        return self.matrix @ w


class Noisy(Quadratic):
    def gradient(self, w):
        return super().gradient(w) + np.random.default_rng().normal(size=3)


class Kinked:
    def loss(self, w):
        return abs(w - 1).sum()

    def gradient(self, w):
        return np.sign(w - 1)


def test_costs_that_are_drawn_without_the_seed_are_warned_of():
    result = agentsim.run(*with_costs(lambda: quadratics(4, np.random.default_rng()), 2))
    assert "other costs each time" in said(result)
    assert np.allclose(agentsim.run(*with_costs(rounds=1, problem__start=[1e8] * 3)).optimum, BEST)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"costs": [*COSTS[:3], Doubled(np.eye(3), np.ones(3))]}, "agent 3 is 0.5 times"),
        ({"costs": [Unshifted(np.eye(3), np.ones(3))] * 4}, "not the gradient of `loss`"),
        ({"costs": [Noisy(np.eye(3), np.ones(3))] * 4}, "is random"),
        ({"costs": [Kinked()] * 4, "problem__optimum": [1, 1, 1]}, "has a kink"),
        ({"costs": COSTS[:3]}, "3 costs for 4 agents"),
        ({"problem__size": None}, "problem.size is missing"),
        ({"problem__start": np.ones((3, 3))}, r"problem.start has shape \(3, 3\)"),
        ({"problem__start": [1, float("nan"), 2]}, "problem.start"),
        ({"problem__optimum": [1.0]}, "Give 3 numbers"),
        ({"problem__kind": "logistic"}, "takes the place of"),
        ({"costs": [Quadratic(-np.eye(3), np.ones(3))] * 4}, '"unknown"'),
    ],
)
def test_mistakes_are_named_before_the_run(keys, words):
    with pytest.raises(agentsim.InputError, match=words):
        agentsim.run(*with_costs(**keys))


class Wells:
    """Not convex: each entry has a minimum near -1 and one near 1."""

    def __init__(self, tilt):
        self.tilt = tilt

    def loss(self, w):
        return np.sum((w**2 - 1) ** 2) / 4 + self.tilt * w.sum()

    def gradient(self, w):
        return w**3 - w + self.tilt


def test_with_the_optimum_unknown_loss_and_gradient_take_its_place():
    costs, keys = [Wells(t) for t in (-0.2, 0.2, -0.1, 0.1)], {"problem__optimum": "unknown"}
    tables, keys = with_costs(costs, problem__start=[1.5, -1.5, 0.5], stop_at_db=-160, **keys)
    agentsim.run(tables, keys, out="out")
    result = agentsim.load("out")
    assert np.allclose(result.models, [1, -1, 1], atol=1e-7) and result.summary["rounds"] < 300
    assert np.isnan([result.msd_db, *result.optimum, *result.metrics["msd"]]).all()
    assert result.metrics["loss"][-1] < 1e-12 and result.metrics["gradient_norm"][-1] < 1e-8
    assert agentsim.sweep(tables, overrides=keys, trials=1).rows[0]["error"] == "stationarity"


def test_a_given_optimum_is_used_and_a_wrong_one_warned_of():
    right, wrong = (agentsim.run(*with_costs(problem__optimum=w)) for w in (BEST, BEST + 0.1))
    assert np.array_equal(right.optimum, BEST) and not right.summary["warnings"]
    assert "will not end there" in said(wrong)


@pytest.mark.parametrize("form", ["vector", "rows", "random", "csv", "state"])
def test_a_start_is_kept_on_every_engine_and_in_the_folder(form):
    rows = np.arange(16.0).reshape(4, 4)
    np.savetxt("start.csv", rows, delimiter=",")
    np.savez("state.npz", models=rows, optimum=rows[0])
    start = {"vector": rows[1], "rows": rows, "csv": "start.csv", "state": "state.npz"}.get(
        form, form
    )
    result = run(rounds=3, problem__start=start, out="out")
    if form != "random":
        expected = decibels(np.atleast_2d(start if form == "vector" else rows), result.optimum)
        assert result.summary["start_msd_db"] == pytest.approx(expected)
    assert np.allclose(agentsim.run("out", engine="batch").models, result.models)
    assert not np.allclose(run(rounds=3).models, result.models)


def test_where_the_optimum_is_not_unique_it_is_the_one_that_the_start_leads_to():
    keys = {"problem__features": 8, "problem__samples": 1, "algorithm__step": "auto"}
    assert run(rounds=1500, problem__start="random", engine="batch", **keys).msd_db < -120


def test_shards_of_any_lengths():
    features, targets = shards(4)
    pairs = [(features[k, : 3 * k + 1], targets[k, : 3 * k + 1]) for k in range(4)]
    run(rounds=10, problem__data=pairs, algorithm__step="auto", out="out")
    best = least_squares(*map(np.concatenate, zip(*pairs, strict=True)))
    assert decibels(agentsim.resume("out", rounds=900).models, best) < -150
    with pytest.raises(agentsim.InputError, match="agent 1 has features"):
        run("path:2", problem__data=[pairs[0], (features[1], targets[1, :5])])


class Summed:
    def loss(self, w, a, b):
        return np.sum((a @ w - b) ** 2) / 2 + w @ w / 4

    def gradient(self, w, a, b):
        return a.T @ (a @ w - b) + w / 2


def test_a_loss_that_is_a_sum_has_its_own_optimum_and_cannot_be_sampled():
    a, b = shards(4, rows=3)
    best = np.linalg.solve((a.mT @ a).mean(0) + np.eye(4) / 2, np.vecmat(b, a).mean(0))
    assert np.allclose(run(problem__kind=Summed, problem__data=(a, b)).optimum, best, atol=1e-11)
    with pytest.raises(agentsim.InputError, match="not a mean over the rows"):
        run(problem__kind=Summed, problem__data=(a, b), problem__batch=1)


class Steep:
    def loss(self, w, x, y):
        return 50 * np.mean((x @ w - y) ** 2)

    def gradient(self, w, x, y):
        return 100 * (x @ w - y) @ x / len(y)


def test_a_cost_a_hundred_times_as_steep_has_such_a_beta_and_a_hundredth_of_the_step():
    keys = {"problem__batch": 1, "algorithm__step": "auto"}
    own, usual = (
        agentsim.analyze(scenario(problem__kind=k, **keys)) for k in (Steep, "least-squares")
    )
    assert own["problem"]["beta"] == pytest.approx(100 * usual["problem"]["beta"], rel=1e-4)
    assert own["step"] == pytest.approx(usual["step"] / 100, rel=0.06)


class WithOffset:
    def loss(self, w, x, y):
        return np.mean((x @ w[:-1] + w[-1] - y) ** 2) / 2

    def gradient(self, w, x, y):
        residuals = x @ w[:-1] + w[-1] - y
        return np.append(residuals @ x / len(y), residuals.mean())


class Caching:
    hessian = None

    def loss(self, w, x, y):
        return np.mean((x @ w - y) ** 2) / 2

    def gradient(self, w, x, y):
        self.hessian = x.T @ x / len(y) if self.hessian is None else self.hessian
        return self.hessian @ w - y @ x / len(y)


def test_a_model_size_free_of_the_features_and_a_cost_with_a_cache():
    x, y = shards(4)
    result = run(
        rounds=200,
        problem__kind=WithOffset,
        problem__size=5,
        problem__data=(x, y),
        algorithm__step="auto",
    )
    assert decibels(result.models, least_squares(np.dstack([x, np.ones_like(y)]), y)) < -150
    assert np.allclose(run(problem__kind=Caching()).models, run().models)


@pytest.mark.slow
@given(st.integers(0, 10**6), st.integers(2, 40), st.sampled_from([1e-3, 0.05, 1.0]), st.booleans())
@settings(max_examples=30)
def test_the_optimum_with_l1_is_scikit_learns(seed, size, l1, with_l2):
    from sklearn.linear_model import ElasticNet  # not on top, since peers import this file

    x, y = shards(2, rows=10, size=size, seed=seed)
    l2, rows = 0.1 * with_l2, (x.reshape(-1, size), y.ravel())
    net = ElasticNet(
        l1 + l2, l1_ratio=l1 / (l1 + l2), fit_intercept=False, tol=1e-14, max_iter=10**7
    )
    keys = {
        "problem__data": (x, y),
        "problem__l1": l1,
        "problem__l2": l2,
        "algorithm__name": "nids",
    }
    found = run("path:2", 1, algorithm__step=1e-3, **keys).optimum
    np.testing.assert_allclose(found, net.fit(*rows).coef_, rtol=0, atol=1e-8)


def test_admm_solves_a_logistic_problem_with_l1():
    keys = {"problem__kind": "logistic", "problem__l1": 0.05, "algorithm__name": "admm"}
    result = run(rounds=400, stop_at_db=-160, algorithm__options={"penalty": 0.1}, **keys)
    assert result.msd_db < -160


@pytest.mark.parametrize(
    "content",
    [
        "1.5 2\n3 4.25",
        "a,b\n1.5,2\n3,4.25",
        ",0,1\n0,1.5,2\n1,3,4.25",
        "Start\nat;x;y\nA;1,5;2\nB;3;4,25",
    ],
)
def test_a_start_is_read_as_people_save_it(content):
    Path("start.csv").write_text(content)
    result = run("path:2", 1, problem__kind="average", problem__start="start.csv")
    assert result.optimum.tolist() == [2.25, 3.125]
