"""Measuring fewer rounds changes nothing else."""

import numpy as np
import pytest
from helpers import run, scenario

import agentsim
from agentsim.reports.summary_text import describe

FAULTS = [{"kind": "drop"}, {"kind": "crash", "agents": [1], "rounds": [18]}]


@pytest.mark.parametrize("engine", ["asyncio", "zmq", "batch"])
def test_the_rows_are_those_of_a_run_that_measures_all(engine):
    faults = FAULTS[: 1 if engine == "batch" else 2]
    whole, few = (run(rounds=45, faults=faults, engine=engine, metrics_every=n) for n in (1, 10))
    rounds = few.metrics["round"]
    assert rounds.tolist() == [1, 10, *[17] * (engine != "batch"), 20, 30, 40, 45]
    assert np.array_equal(few.models, whole.models)
    for name in ("msd", "tracking_error", "total_bytes"):
        assert np.array_equal(few.metrics[name], whole.metrics[name][rounds - 1])
    for name in ("sent", "dropped"):
        assert np.array_equal(few.metrics[name].cumsum(), whole.metrics[name].cumsum()[rounds - 1])


def test_such_a_run_is_resumed_replayed_reported_on_and_swept():
    run(rounds=200, out="out", metrics_every=20)
    assert np.array_equal(agentsim.resume("out", rounds=240).models, run(rounds=240).models)
    assert agentsim.replay("out").metrics["round"].tolist() == [1, *range(20, 241, 20)]
    few, whole = (
        agentsim.sweep(scenario(metrics_every=n), trials=1, engine="asyncio") for n in (7, 1)
    )
    assert few.rows == whole.rows


@pytest.mark.usefixtures("no_report")
def test_a_run_that_fails_between_two_measurements_says_which_round_its_error_is_of():
    dead = [{"kind": "outage", "agents": [0], "rounds": [15]}]
    with pytest.raises(agentsim.RunError, match="is dead"):
        run(faults=dead, out="out", metrics_every=10, algorithm__on_loss="retransmit")
    result = agentsim.load("out")
    assert np.array_equal(result.models, run(rounds=10).models)
    assert "deviation in round 10," in dict(describe(result.summary))["error"]
