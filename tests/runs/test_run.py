import numpy as np
from helpers import least_squares, run, scenario, shared

import agentsim


def test_the_seed_fixes_every_bit():
    faults = [{"kind": "drop"}, {"kind": "delay", "jitter": "5ms"}]
    a, b, c = (run(faults=faults, problem__batch=1, seed=seed) for seed in (7, 7, 8))
    assert all(np.array_equal(a.metrics[name], b.metrics[name]) for name in a.metrics)
    assert np.array_equal(a.models, b.models) and not np.array_equal(a.models, c.models)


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


def test_divergence_keeps_the_results_and_says_what_to_try():
    result = run(rounds=500, algorithm__step=3.0)
    assert result.status == "diverged" and 0 < len(result.metrics["msd"]) < 500
    assert np.isfinite(result.models).all() and "algorithm.step" in result.summary["message"]
