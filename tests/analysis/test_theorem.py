import json
from pathlib import Path

import numpy as np
import pytest
from helpers import cli, scenario, shards

import agentsim
from agentsim.analysis.theorem import theorem_1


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


@pytest.mark.parametrize(("epsilon", "covered"), [(0.749, True), (0.751, False)])
def test_the_range_ends_at_three_quarters(epsilon, covered):
    found = agentsim.analyze(scenario(mixing__perturb=epsilon))["theorem_1"]
    assert found["in_range"] is covered and (found["step_limit"] is not None) is covered


def test_unequal_shards_and_l2_enter_the_constants():
    """The sites have 2 and 4 rows, so their costs are scaled by 2/3 and 4/3."""
    Path("d.csv").write_text("site,x,y\na,3,1\na,3,5\n" + "b,1,2\nb,1,4\n" * 2)
    keys = {"data": "d.csv", "split_column": "site", "standardize": False, "intercept": False}
    keys = {f"problem__{key}": value for key, value in (keys | {"l2": 0.5, "batch": 1}).items()}
    found = agentsim.analyze(scenario("path:2", **keys))["problem"]
    assert found["delta"] == pytest.approx(2 / 3 * 9 + 0.5)
    assert found["nu"] == pytest.approx((2 / 3 * 9 + 4 / 3) / 2 + 0.5)
    assert found["sigma"] ** 2 == pytest.approx(2 * ((2 / 3) ** 2 * 36 + (4 / 3) ** 2 * 1))
    own, pooled = np.array([6 / 6.5, 4 / (4 / 3 + 0.5)]), 10 / (22 / 3 + 1)
    assert found["zeta"] ** 2 == pytest.approx(np.sum((own - pooled) ** 2))


@pytest.mark.parametrize(("classes", "steepest"), [(2, 1 / 4), (3, 1 / 2)])
def test_a_classifier_has_the_constants_of_its_steepest_point(classes, steepest):
    """Every row is 2 or -2, so a row's curvature is at most 4 times that of the loss."""
    data = np.tile([2.0, -2.0], 6).reshape(1, 12, 1), np.arange(12).reshape(1, 12) // 2 % classes
    keys = {"problem__data": data, "problem__kind": "logistic", "problem__l2": 0.125}
    found = agentsim.analyze(scenario("path:1", problem__batch=1, **keys))["problem"]
    assert found["delta"] == pytest.approx(4 * steepest + 0.125)
    assert found["beta"] == pytest.approx(2**0.5 * 4 * steepest)
