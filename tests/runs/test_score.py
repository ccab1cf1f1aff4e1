"""The user's score, equal weights and dishonest agents."""

import numpy as np
import pytest
from helpers import least_squares, run, scenario, shards

import agentsim

DATA = FEATURES, TARGETS = shards(4)
KEYS = {"problem__data": DATA, "algorithm__step": 0.1, "mixing__rule": "metropolis"}


def cost(model):
    return np.mean((FEATURES @ model - TARGETS) ** 2) / 2


def test_suboptimality_is_the_excess_cost_down_to_rounding():
    means = []
    tables = scenario(rounds=380, score="suboptimality", **KEYS)
    result = agentsim.run(tables, observe=lambda view: means.append(view.models.mean(axis=0)))
    best, found = least_squares(*DATA), result.metrics["suboptimality"]
    assert found[:20] == pytest.approx([cost(mean) - cost(best) for mean in means[:20]])
    exact = np.mean((FEATURES @ (means[-1] - best)) ** 2) / 2
    assert exact < 1e-16 and found[-1] == pytest.approx(exact, rel=1e-3, abs=0)
    assert result.plot().axes[0].get_ylabel() == "suboptimality"


def spread(view):
    return {"spread": np.ptp(view.models, axis=0).max()} if view.round % 3 == 0 else None


@pytest.mark.parametrize("engine", ["batch", "asyncio"])
@pytest.mark.parametrize("score", ["suboptimality", "spread", "consensus_error", "gradient_norm"])
def test_the_goal_the_target_and_the_plot_go_by_the_score(score, engine):
    tables = scenario(rounds=400, score=score, observe=spread, **KEYS)
    column = agentsim.run(tables).metrics[score]
    target, goal = (int(np.argmax(column <= level)) + 1 for level in (1e-4, 1e-6))
    tables["stop_at_db"] = -60
    assert agentsim.run(tables, engine=engine).summary["rounds"] == goal > target > 1
    study = agentsim.sweep(tables, trials=1, target_db=-40, engine=engine, workers=1)
    assert (study.rows[0]["rounds_to_target"], study.rows[0]["rounds_run"]) == (target, goal)
    assert (
        study.plot()
        .axes[0]
        .get_ylabel()
        .startswith(score.split("_")[0].replace("gradient", "length"))
    )
    assert study.plot("msd_db").axes[0].get_ylabel().startswith("mean square")


def test_tuning_for_any_column_and_accuracy_is_maximised():
    def closeness(view):
        near = np.exp(-np.sum((view.models - view.optimum) ** 2))
        return {"my_accuracy": near, "nearness": near}

    tables, steps = scenario(rounds=60, observe=closeness, **KEYS), {"algorithm.step": [0.001, 0.1]}
    for column, best in (("my_accuracy", 0.1), ("nearness", 0.001), ("bytes_to_target", 0.1)):
        study = agentsim.sweep(
            tables, tune=steps, tune_for=column, trials=1, tune_trials=1, workers=1
        )
        assert study.tuned == [{"algorithm.step": best}]


def test_an_unknown_score_is_never_silent():
    with pytest.raises(agentsim.InputError, match=r"score: .*Did you mean 'suboptimality'"):
        run(score="suboptimal")
    with pytest.raises(agentsim.InputError, match="needs a test set"):
        run(score="test_loss")
    assert "never returned 'spred'" in run(score="spred", observe=spread).summary["warnings"][0]


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
def test_equal_weights_count_every_agent_alike(engine):
    data = [(FEATURES[k, :n], TARGETS[k, :n]) for k, n in enumerate([12, 3, 6, 9])]
    rows = np.vstack([x / len(x) ** 0.5 for x, _ in data])
    best = np.linalg.lstsq(rows, np.concatenate([y / len(y) ** 0.5 for _, y in data]))[0]
    result = run(
        rounds=700, engine=engine, **KEYS | {"problem__data": data, "problem__weights": "equal"}
    )
    assert result.optimum == pytest.approx(best, abs=1e-12) and result.msd_db < -200


def test_dishonest_agents_do_not_count():
    result = run(rounds=300, problem__dishonest=[3], **KEYS)
    assert result.optimum == pytest.approx(least_squares(FEATURES[:3], TARGETS[:3]))
    assert result.summary["liars"] == [3] and "problem.dishonest" in result.summary["warnings"][0]
    with pytest.raises(agentsim.InputError, match=r"problem\.dishonest: there is no agent 9"):
        run(problem__dishonest=[9])


def test_an_optimum_that_is_beaten_is_no_success():
    keys = {"problem.optimum": np.zeros(4), "score": "suboptimality", "stop_at_db": -60}
    result = agentsim.run(scenario(), keys)
    assert not result.summary["stopped"]
    assert any("is not the optimum" in warning for warning in result.summary["warnings"])


def test_the_centralized_baseline_takes_the_time_of_its_gradients():
    faults = [{"kind": "compute", "time": "2s"}, {"kind": "delay", "time": "1s"}]
    result = agentsim.run(scenario(faults=faults, algorithm__name="centralized"))
    assert result.summary["virtual_seconds"] == 60
