import json

import numpy as np
import pytest
from helpers import cli, said, scenario, shards, shared

import agentsim
from agentsim.analysis.theorem import theorem_1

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


def test_theorem_1_on_a_problem_worked_out_on_paper():
    """Agent 0 has the rows 1 and 3: curvatures 1 and 9, minimiser 1, gradients -3 and 3 there.
    Agent 1 has 1 and 1: minimiser 7, gradients 1 and -1. The optimum is 2."""
    data = np.array([[[1.0], [3.0]], [[1.0], [1.0]]]), np.array([[4.0, 2.0], [6.0, 8.0]])
    matrices = [np.array([[1 + e, 1 - e], [1 - e, 1 + e]]) / 2 for e in (0.8, 0.625, 1, 0.8)]
    keys = {"problem__data": data, "problem__batch": 1, "mixing__file": matrices}
    found = agentsim.analyze(scenario("path:2", algorithm__step=0.01, **keys))
    assert (found["agents"], found["tau"], found["epsilon"]) == (2, 4, pytest.approx(0.4))
    assert found["problem"] == pytest.approx(
        {"nu": 3, "delta": 5, "beta": 32**0.5, "sigma": 20**0.5, "zeta": 26**0.5}
    )
    theorem = found["theorem_1"]
    # 3 sqrt(2) 0.6 / (72 * 4 * 5 sqrt(57))
    assert theorem["step_limit"] == pytest.approx(2.341465e-4, rel=1e-6)
    # 1 - 4 * 3 * 0.01 / 8 + 3 * 4 * 3 * 0.4 * 1.4 * 0.01 / 32
    assert theorem["rate_per_period"] == pytest.approx(0.9913, rel=1e-12)
    # With 20 + 32 * 26 = 852: 0.01 * 852 / (3 * 2); the third times 25 / (9 * 2); and
    # 0.0001 * 16 * 1.4 * 852 / 0.36
    assert theorem["steady_state_terms"] == pytest.approx([1.42, 7.362963, 5.301333], rel=1e-6)
    assert theorem["in_range"] and not theorem["step_within_limit"]
    slower = agentsim.analyze(scenario("path:2", algorithm__step=2.3e-4, **keys))
    assert slower["theorem_1"]["step_within_limit"]


def test_with_very_many_agents_the_step_limit_is_two_over_nu_tau():
    alike = {"nu": 5.0, "delta": 5.0, "beta": 0.0, "sigma": 0.0, "zeta": 0.0}
    assert theorem_1(90_000, 4, 0.1, 0.01, alike)["step_limit"] == pytest.approx(0.1)


@pytest.mark.parametrize("batch", [1, 3])
def test_the_constants_are_their_definitions(batch):
    features, targets = shards(4)
    found = agentsim.analyze(scenario(problem__data=(features, targets), problem__batch=batch))
    hessians = features.mT @ features / 12
    own = np.array([np.linalg.lstsq(h, y)[0] for h, y in zip(features, targets, strict=True)])
    pooled = np.linalg.lstsq(features.reshape(-1, 4), targets.ravel())[0]
    noise = (np.matvec(features, own) - targets)[..., None] * features
    by_row = features[..., :, None] * features[..., None, :] - hessians[:, None]
    growth = np.linalg.eigvalsh(np.mean(by_row @ by_row, axis=1))[:, -1]
    p = found["problem"]
    assert p["nu"] == pytest.approx(np.linalg.eigvalsh(hessians.mean(axis=0))[0])
    assert p["delta"] == pytest.approx(np.linalg.eigvalsh(hessians).max())
    assert p["zeta"] ** 2 == pytest.approx(np.sum((own - pooled) ** 2))
    assert p["sigma"] ** 2 == pytest.approx(2 * np.sum(noise**2) / 12 / batch)
    assert p["beta"] ** 2 == pytest.approx(2 * growth.sum() / batch)
    assert all(found["assumption_3"].values())


def test_the_theorem_is_out_of_range_above_three_quarters():
    arguments = ("analyze", "--set", "topology.graph=path:5", "--set", "problem.features=3")
    assert json.loads(cli(*arguments, "--json").stdout)["theorem_1"]["in_range"] is False
    assert "out of range: epsilon exceeds 3/4" in cli(*arguments).stdout


def test_a_step_that_will_diverge_is_warned_of_first():
    assert "predicted to diverge" in said(
        agentsim.run(PATH_16, {"algorithm.step": 0.02, "rounds": 1})
    )
    assert "diverge" not in said(agentsim.run(PATH_16, {"algorithm.step": 0.008, "rounds": 1}))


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
