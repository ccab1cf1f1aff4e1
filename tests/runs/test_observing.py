"""Observers, stopping rules and held-out rows."""

from pathlib import Path

import numpy as np
import pytest
from helpers import cli, rows, run, save, scenario, shards

import agentsim

pytestmark = pytest.mark.usefixtures("no_report")


def spread(view):
    late = {"=late, é": view.round} if view.round % 7 == 0 else {}
    return {"spread": np.ptp(view.models)} | late


@pytest.mark.parametrize("engine", ["asyncio", "zmq", "batch"])
def test_an_observer_can_keep_the_trajectory_and_stop(engine):
    kept = []

    def watch(view):
        kept.append(view.models)
        if view.round == 12:
            view.stop()

    result = agentsim.run(scenario(), engine=engine, observe=watch, out="out")
    assert (result.status, result.summary["rounds"]) == ("done", 12)
    np.testing.assert_allclose([kept[4], kept[-1]], [run(rounds=5).models, run(rounds=12).models])
    assert agentsim.resume("out").summary["rounds"] == 12
    np.testing.assert_allclose(agentsim.resume("out", rounds=30).models, run().models)


def test_its_numbers_become_columns_whenever_they_first_come():
    in_memory = agentsim.run(scenario(), observe=spread).metrics
    assert in_memory["spread"][-1] == np.ptp(run().models)
    assert np.flatnonzero(~np.isnan(in_memory["=late, é"])).tolist() == [6, 13, 20, 27]
    agentsim.run(scenario(rounds=5), observe=spread, out="out")
    early = Path("out/checkpoint.msgpack").read_bytes()
    agentsim.resume("out", rounds=20)
    Path("out/checkpoint.msgpack").write_bytes(early)  # as after a kill
    agentsim.resume("out", rounds=30)
    stored = agentsim.load("out").metrics
    assert all(np.array_equal(stored[name], in_memory[name], equal_nan=True) for name in in_memory)
    assert rows("out/metrics.csv")[6]["'=late, é"] == "7.0"


def test_an_observer_is_named_in_a_scenario_and_reaches_a_sweep():
    Path("watch.py").write_text(
        "def first(view):\n    if view.round == 20 + view.trial: view.stop()\n"
        "    return {'first': view.models[0, 0]}"
    )
    path = save(scenario(observe="watch.py:first"), Path("s.toml"))
    assert "at the end  first" in cli("run", path, "--out", "out").stdout
    for engine in ("batch", "asyncio"):
        table = agentsim.sweep(path, trials=2, engine=engine, workers=2).table
        assert table["rounds_run"].tolist() == [20, 21]
        assert table["first"][1] == pytest.approx(run(rounds=21, trial=1).models[0, 0])


@pytest.mark.parametrize(
    ("observer", "words"),
    [
        (lambda view: {"msd": 1}, "cannot name a column 'msd'"),
        (lambda view: {"all": view.models}, "Return one number"),
        (lambda view: 3.0, "or a dict"),
        (lambda view: {"x": 1 / (3 - view.round)}, "failed in round 3: ZeroDivisionError"),
    ],
)
def test_a_failing_observer_loses_no_round(observer, words):
    with pytest.raises(agentsim.RunError, match=words):
        agentsim.run(scenario(), observe=observer, out="out")
    assert agentsim.load("out").metrics["msd"][0] == run(rounds=1).metrics["msd"][0]


def test_stop_at_db_ends_each_trial_in_the_first_round_that_reaches_it():
    keys = {"rounds": 400, "algorithm__step": 0.1}
    firsts = [np.argmax(run(trial=t, **keys).metrics["msd"] <= 1e-4) + 1 for t in range(3)]
    assert run(stop_at_db=-40, **keys).summary["rounds"] == firsts[0] and len(set(firsts)) > 1
    for engine in ("batch", "asyncio"):
        study = agentsim.sweep(scenario(stop_at_db=-40, **keys), trials=3, engine=engine, workers=1)
        assert study.table["rounds_run"].tolist() == firsts
        assert study.curves[0]["round"][-1] == max(firsts) and study.curves[0]["msd_db"][-1] < -40


def test_held_out_loss_and_accuracy_follow_the_rounds():
    x, y = shards(1, rows=100)
    keys = {"problem__data": (x[0], y[0] > 0), "problem__kind": "logistic", "problem__l2": 0.1}
    keys |= {"problem__holdout": 0.3}
    metrics, early = run(**keys).metrics, run(rounds=7, **keys).summary["test"]
    assert (metrics["test_loss"][6], metrics["test_accuracy"][6]) == (
        early["loss"],
        early["accuracy"],
    )
    for engine in ("batch", "asyncio"):
        study = agentsim.sweep(scenario(**keys), trials=1, engine=engine)
        np.testing.assert_allclose(study.curves[0]["test_loss"], metrics["test_loss"])
        assert study.settings[0]["test_accuracy"] == metrics["test_accuracy"][-1]
