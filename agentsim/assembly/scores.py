"""The keys `observe` and `score`, checked before a run."""

from agentsim.coordinator.scores import EVERY_SCORE, built_in_scores
from agentsim.problems.evaluator import Evaluator
from agentsim.scenario.settings import Scenario
from agentsim.support import plugins
from agentsim.support.errors import InputError, blame, listing, suggest


def check_observer(scenario: Scenario) -> None:
    named = scenario.observe
    if named is None:
        return
    with blame("observe"):
        if not (plugins.is_own(named) and callable(plugins.make(named, {}))):
            raise InputError("give a function of one argument, or name one as file.py:name.")


def check_score(scenario: Scenario, evaluator: Evaluator) -> None:
    """An observer's columns are not known before the run."""
    if scenario.score is None or scenario.score in (known := built_in_scores(evaluator)):
        return
    if scenario.score in EVERY_SCORE:
        needs = "a test set" if scenario.score.startswith("test_") else "a known optimum"
        raise InputError(f"score: {scenario.score} needs {needs}. Choose from: {listing(known)}.")
    if scenario.observe is None:
        raise InputError(
            f"score: there is no column {scenario.score!r}. {suggest(scenario.score, known)}"
        )
