import numpy as np
import pytest
from helpers import run, said, scenario, shards, shared

import agentsim

PATH_16 = {
    "topology": {"graph": "path:16"},
    "mixing": {"rule": "exact"},
    "problem": {"batch": "full"},
}


def measured_rate(tables, step, rounds, tau):
    msd = agentsim.run(tables, {"algorithm.step": step, "rounds": rounds}, engine="batch").metrics[
        "msd"
    ]
    span = len(msd) // 3 // tau * tau
    return (msd[-1] / msd[-1 - span]) ** (0.5 / span)


@pytest.mark.slow
def test_the_exact_16_path_turns_unstable_near_a_hundredth():
    found = agentsim.analyze(PATH_16, {"algorithm.step": 0.005})["stability"]
    limit = found["largest_stable_step"]
    assert 0.008 < limit < 0.012
    assert (
        measured_rate(PATH_16, 0.97 * limit, 4500, 15)
        < 1
        < measured_rate(PATH_16, 1.03 * limit, 4500, 15)
    )
    assert 1 - measured_rate(PATH_16, 0.005, 8100, 15) == pytest.approx(1 - found["rate"], rel=0.05)


@pytest.mark.parametrize("name", ["aug-dgm", "diging", "next"])
def test_the_rate_of_a_small_problem_is_that_of_its_run(name):
    tables = scenario("ring:4", algorithm__name=name)
    predicted = agentsim.analyze(tables)["stability"]["rate"]
    assert 1 - measured_rate(tables, 0.02, 1200, 2) == pytest.approx(1 - predicted, rel=0.02)


def test_one_agent_has_the_limits_of_gradient_descent():
    features, targets = shards(1)
    low, *_, high = np.linalg.eigvalsh(features[0].T @ features[0] / 12)
    found = agentsim.analyze(scenario("path:1", problem__data=(features, targets)))
    assert found["stability"]["largest_stable_step"] == pytest.approx(2 / high, rel=0.01)
    assert found["stability"]["rate"] == pytest.approx(1 - 0.02 * low)
    assert (1 - 0.02 * low) ** (2 * found["stability"]["rounds_per_10_db"]) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("keys", "step"),
    [
        ({}, 0.4 * 2 / 4),
        ({"problem__batch": 1}, 0.1 / 4),
        ({"problem__batch": 3}, 0.1 * 3 / 4),
        ({"problem__batch": 1, "problem__kind": "logistic"}, 0.1 / (4 / 4)),
    ],
)
def test_the_automatic_step_of_one_agent_whose_rows_are_all_two(keys, step):
    data = np.full((1, 4, 1), 2.0), np.array([[0.0, 1, 1, 1]])
    found = run("path:1", 1, problem__data=data, algorithm__step="auto", **keys).summary["step"]
    assert found == pytest.approx(step, rel=0.08)


def test_a_step_that_will_diverge_is_warned_of_first():
    assert "predicted to diverge" in said(
        agentsim.run(PATH_16, {"algorithm.step": 0.02, "rounds": 1})
    )
    assert "diverge" not in said(agentsim.run(PATH_16, {"algorithm.step": 0.008, "rounds": 1}))


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, "full"])
@pytest.mark.parametrize(
    "keys",
    [
        {"topology.graph": "path:16", "mixing.rule": "exact"},
        {"topology.graph": "path:8", "mixing.rule": "fdla", "rounds": 9000},
        {"topology.graph": "star:12", "algorithm.name": "diging"},
        {"problem.kind": "logistic", "problem.l2": 0.05},
        {"problem.data": "winequality-red.csv", "problem.split": "sorted"},
        {"problem.data": "heart_scale", "problem.kind": "logistic", "problem.l2": 0.01},
    ],
    ids=str,
)
def test_the_automatic_step_converges(keys, batch):
    if "problem.data" in keys:
        keys = keys | {"problem.data": shared(f"datasets/{keys['problem.data']}")}
    result = agentsim.run({"rounds": 3000}, keys | {"problem.batch": batch}, engine="batch")
    gain = np.mean(result.metrics["msd"][-300:]) / np.sum(result.optimum**2)
    assert gain < (0.1 if batch == 1 else 1e-4)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"algorithm__name": "diging"}, "aug-dgm"),
        ({"graph": "path:4", "mixing__rule": "spectral"}, "Assumption 3"),
        ({"graph": "complete:4", "mixing__rule": "one-peer-exponential"}, "symmetric"),
        ({"problem__kind": "logistic", "problem__samples": 200}, "strongly convex"),
    ],
)
def test_theorem_1_is_in_range_only_where_it_applies(keys, reason):
    theorem = agentsim.analyze(scenario(**keys))["theorem_1"]
    assert not theorem["in_range"] and reason in theorem["unmet"][0]
    assert agentsim.analyze(scenario())["theorem_1"]["in_range"]


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-6, 1, 1e4])
def test_delta_with_many_features(scale):
    features, targets = shards(2, rows=400, size=260)
    features *= scale
    found = agentsim.analyze(scenario("path:2", problem__data=(features, targets)))
    largest = np.linalg.svd(features, compute_uv=False).max() ** 2 / 400
    assert found["problem"]["delta"] == pytest.approx(largest, rel=1e-6, abs=0)
