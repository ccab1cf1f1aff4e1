"""Constrained optima against CVXPY's and SciPy's, and runs that reach them."""

from pathlib import Path

import numpy as np
import pytest
from helpers import decibels, run, shards
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import agentsim
from agentsim.problems.constraints import regulariser_of

DATA = FEATURES, TARGETS = shards(8)
ROWS, VALUES = FEATURES.reshape(-1, 4), TARGETS.ravel()
LOSS = [{"kind": "drop", "rate": 0.1}]
SETS = {
    "box": {"box": [-0.3, 0.2]},
    "vectors": {"box": [np.array([0, -np.inf, 0.5, -1]), [np.inf, 0.1, 0.6, 1]]},
    "ball": {"ball": 0.3},
    "simplex": {"simplex": 1},
}


def by_cvxpy(name, cost):
    cvxpy = pytest.importorskip("cvxpy")
    w = cvxpy.Variable(4)
    allowed = {
        "box": [w >= -0.3, w <= 0.2],
        "vectors": [w[0] >= 0, w[1] <= 0.1, w[2] >= 0.5, w[2] <= 0.6, cvxpy.abs(w[3]) <= 1],
        "ball": [cvxpy.norm(w) <= 0.3],
        "simplex": [w >= 0, cvxpy.sum(w) == 1],
    }
    cvxpy.Problem(cvxpy.Minimize(cost(cvxpy, w)), allowed[name]).solve(solver="CLARABEL")
    return w.value


def constrained(constraint, rounds=1, faults=(), **keys):
    keys = {"problem__data": DATA, "algorithm__step": 0.1, "mixing__rule": "metropolis"} | keys
    return run("hypercube:8", rounds, faults, problem__constraint=constraint, **keys)


@pytest.mark.parametrize("name", SETS)
def test_aug_dgm_reaches_cvxpys_optimum_through_loss(name):
    best = by_cvxpy(name, lambda cvxpy, w: cvxpy.sum_squares(ROWS @ w - VALUES))
    alone, block = (constrained(SETS[name], 500, LOSS, engine=e) for e in ("asyncio", "batch"))
    np.testing.assert_allclose(alone.optimum, best, atol=2e-5)
    np.testing.assert_allclose(block.models, alone.models, atol=1e-9)
    assert alone.msd_db < -180 and not alone.summary["warnings"]


@pytest.mark.parametrize("name", ["box", "ball"])
def test_a_logistic_optimum_is_cvxpys(name):
    signs = np.sign(VALUES)
    best = by_cvxpy(name, lambda cvxpy, w: cvxpy.sum(cvxpy.logistic(-(signs[:, None] * ROWS) @ w)))
    keys = {"problem__kind": "logistic", "problem__data": (FEATURES, TARGETS > 0)}
    np.testing.assert_allclose(constrained(SETS[name], **keys).optimum, best, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_a_badly_conditioned_box_is_scipys_to_the_last_digits(seed):
    features, targets = shards(8, size=10, seed=seed)
    features = features * np.geomspace(1, 300, 10) @ np.linalg.qr(features[0, :10])[0]
    best = lsq_linear(features.reshape(-1, 10), targets.ravel(), (-0.1, 0.2), "bvls", tol=1e-15).x
    found = constrained(
        {"box": [-0.1, 0.2]}, problem__data=(features, targets), algorithm__step=1e-7
    )
    np.testing.assert_allclose(found.optimum, best, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "name",
    [
        "next",
        "diging",
        "push-pull",
        "extra",
        "nids",
        "exact-diffusion",
        "centralized",
        pytest.param("admm", marks=pytest.mark.slow),
    ],
)
def test_the_other_methods_reach_it_too(name):
    step = 0.02 if name == "diging" else 0.1  # which has the lowest limit
    result = constrained(
        SETS["box"], 3000, algorithm__name=name, algorithm__step=step, stop_at_db=-190
    )
    assert decibels(result.models, lsq_linear(ROWS, VALUES, (-0.3, 0.2), "bvls").x) < -180


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=6), st.floats(0.1, 3))
def test_the_simplexs_projection_is_nearer_than_any_corner_allows(vector, total):
    vector = np.array(vector)
    inside = regulariser_of(constraint={"simplex": total}).project(vector)
    assert inside.min() >= 0 and inside.sum() == pytest.approx(total)
    assert ((total * np.eye(len(vector)) - inside) @ (vector - inside)).max() < 1e-9


@pytest.mark.usefixtures("no_report")
def test_ones_own_projection_runs_on_peers_resumes_and_runs_as_a_block():
    Path("mine.py").write_text("def positive(w):\n    return w.clip(0)\n")
    whole = constrained({"box": [0, np.inf]}, 30, LOSS)
    constrained("mine.py:positive", 10, LOSS, engine="zmq", workers=2, out="out")
    assert np.array_equal(agentsim.resume("out", rounds=30, engine="asyncio").models, whole.models)
    block = constrained(lambda w: w.clip(0), 30, LOSS, engine="batch")
    np.testing.assert_allclose(block.models, whole.models, atol=1e-12)
    constrained(SETS["vectors"], 5, out="vectors")
    assert agentsim.replay("vectors").status == "done"


@pytest.mark.parametrize(
    ("constraint", "keys", "words"),
    [
        ({"box": [1, 0]}, {}, "empty"),
        ({"box": [0, [1, 2]]}, {}, "2 entries"),
        ({"box": 1}, {}, r"\[low, high\]"),
        ({"box": ["a", 1]}, {}, r"\[low, high\]"),
        ({"bal": 1}, {}, "Did you mean 'ball'"),
        ({"ball": -1}, {}, "positive"),
        ("ball", {}, "write one of"),
        (lambda w: w / 2, {}, "no projection"),
        (lambda w: w[:1], {}, "like the model"),
        (lambda w: w * (abs(w) == abs(w).max()), {}, "not convex"),
        ({"ball": 1}, {"problem__l1": 0.1}, "do not work together"),
        ({"ball": 1}, {"algorithm__name": "led"}, "would ignore"),
    ],
)
def test_bad_constraints_are_refused_by_name(constraint, keys, words):
    with pytest.raises(agentsim.InputError, match=words) as refusal:
        constrained(constraint, **keys)
    assert "problem.constraint" in str(refusal.value)
