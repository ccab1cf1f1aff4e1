"""Signs of life, and the notice of a faster engine."""

import logging
import sys

import pytest
from helpers import scenario, wait_until

import agentsim
from agentsim.runs import progress
from agentsim.sweeps import execution
from agentsim.sweeps.trials import work


@pytest.fixture
def records(monkeypatch):
    """What is logged, with a clock that ticks fast."""
    for name in ("_TICK", "_RECORD_EVERY", "_LONG_SILENCE"):
        monkeypatch.setattr(progress, name, 0.01)
    found, handler, logger = [], logging.Handler(), logging.getLogger("agentsim")
    handler.emit = lambda record: found.append(record.getMessage())
    monkeypatch.setattr(logger, "handlers", [handler])
    level = logger.level
    logger.setLevel(logging.INFO)
    yield found
    logger.setLevel(level)


def test_a_set_up_that_counts_no_steps_shows_a_sign_of_life(records):
    class Slow:
        def __init__(self):
            wait_until(lambda: "preparing the problem: 1 s so far" in records)

        def loss(self, model, features, targets):
            return ((features @ model - targets) ** 2).mean() / 2

        def gradient(self, model, features, targets):
            return (features @ model - targets) @ features / len(targets)

    assert agentsim.run(scenario(problem__kind=Slow), progress=True).status == "done"


def test_a_sweep_shows_a_sign_of_life_before_any_trial_ends(records, monkeypatch):
    def late(job):
        wait_until(lambda: any(each.startswith("trials: 0 of 2, ") for each in records))
        return work(job)

    monkeypatch.setattr(execution, "work", late)
    study = agentsim.sweep(scenario(), trials=2, workers=1, progress=True)
    assert list(study.table["status"]) == ["done", "done"]


def test_a_terminal_gets_a_clock_and_then_a_bar(records, monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress.shown(True) as show:
        show("reading", 0, 0)
        wait_until(lambda: "reading: 00:0" in capsys.readouterr().err)
        show("rounds", 1, 4)
        assert "rounds  25%" in capsys.readouterr().err


def test_the_predictions_of_reproduce_are_counted(monkeypatch):
    seen = []
    monkeypatch.setattr(progress._Display, "__call__", lambda self, *news: seen.append(news))
    agentsim.reproduce(4, quick=True, progress=True)
    assert {("predicting, path:16", 0, 1), ("predicting, path:16", 1, 1)} <= set(seen)


@pytest.mark.parametrize(
    ("graph", "rounds", "keys", "is_told"),
    [
        ("ring:200", 10_000, {}, True),
        ("ring:200", 10, {}, False),
        ("ring:8", 10**6, {}, False),
        ("ring:200", 10_000, {"problem__samples": 3000}, False),
        ("ring:200", 10_000, {"algorithm__name": "trimmed-mean"}, False),
    ],
)
def test_a_long_run_of_many_agents_is_told_of_the_batch_engine(
    records, graph, rounds, keys, is_told
):
    tables = scenario(graph, rounds, mixing__rule="metropolis", **keys)
    agentsim.run(tables, observe=lambda round: round.stop())
    assert any("--engine batch" in each for each in records) == is_told
