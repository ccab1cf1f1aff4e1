"""What the scenario does by itself, and so what a schedule of faults must let it do."""

import math

import numpy as np

from agentsim.coordinator.metrics import decibels
from agentsim.coordinator.start import start_error
from agentsim.scenario.setup import Setup
from agentsim.stress_search.verdicts import Goal, Trend, follow, play
from agentsim.support import log
from agentsim.support.errors import InputError, count
from agentsim.support.types import Array
from agentsim.sweeps.trials import steady

DEEPEST_DB = 120
"""The automatic target lies at most so far below the start."""
MARGIN_DB = 10
"""It lies at least so far above where the scenario ends by itself."""


def baseline(setup: Setup, target_db: float | None) -> Goal:
    """Raises InputError if the scenario itself does not get to the target."""
    try:
        return _baseline(setup, target_db)
    except InputError as error:
        trouble = str(error)
    # Own clocks cannot run without the time of the gradients.
    needed = [fault for fault in setup.scenario.faults if setup.tick and fault.gradient_seconds]
    if len(setup.scenario.faults) > len(needed):
        try:
            with log.collect(quiet=True):
                _baseline(
                    setup.with_network(setup.with_keys({"faults": needed}).scenario), target_db
                )
        except InputError as error:
            trouble = str(error)
        else:
            remedy = "removing all but compute" if needed else "--set faults=none"
            raise InputError(
                f"the scenario fails under its own faults, before any is added: {trouble} Without "
                f"them it does not, so {remedy} lets the search find the smallest."
            )
    raise InputError(f"the scenario fails with no fault at all: {trouble}")


def _baseline(setup: Setup, target_db: float | None) -> Goal:
    rounds, tau = setup.scenario.rounds, setup.sequence.tau
    start = float(decibels(start_error(setup)))
    if target_db is None:
        target_db = _automatic(setup, start)
    elif target_db >= start:
        raise InputError(f"it starts at {start:.0f} dB, below the target. Lower --target-db.")
    verdict, errors = follow(setup, Goal(target_db, rounds, rounds // 8, tau))
    if verdict.reached is None:
        raise InputError(_trouble(setup, verdict.outcome, verdict.message, errors, target_db))
    if rounds < 3 * verdict.reached:
        rounds = 3 * verdict.reached
        log.note(
            f"The target takes {count(verdict.reached, 'round')} with no fault added, so each "
            f"schedule gets {rounds:,}, not {setup.scenario.rounds:,}."
        )
    return Goal(target_db, max(rounds, 3 * tau), verdict.reached, tau)


def _automatic(setup: Setup, start: float) -> float:
    deepest, rounds = 10 * math.ceil((start - DEEPEST_DB) / 10), setup.scenario.rounds
    status, message, errors = play(setup, rounds, until_db=deepest - 3 * MARGIN_DB)
    if status != "done":
        raise InputError(_trouble(setup, status, message, errors, start))
    level = float(
        decibels(errors[-1] if len(errors) < rounds else steady(errors, setup.sequence.tau))
    )
    if level + MARGIN_DB <= deepest:
        log.note(f"Target: {deepest:g} dB, chosen automatically.")
        return float(deepest)
    if (target := math.ceil(level + MARGIN_DB)) >= start:
        outcome = Trend.of(errors, setup.sequence.tau).outcome
        raise InputError(_trouble(setup, outcome, "", errors, math.floor(start) - 2 * MARGIN_DB))
    log.warn(
        f"By itself the scenario ends at {level:.0f} dB, so the target is {target:g} dB, and "
        "smaller harm goes unseen. Full gradients, an exact method or more rounds lower it."
    )
    return float(target)


def _trouble(setup: Setup, outcome: str, message: str, errors: Array, target_db: float) -> str:
    if outcome == "failed":
        return message
    if outcome == "diverged":
        return f"it diverges, as seen in round {max(1, len(errors)):,}. Lower algorithm.step."
    level = float(decibels(steady(errors, setup.sequence.tau)))
    if outcome == "stuck":
        remedy = 'Set problem.batch = "full"' if setup.problem.batch else "Use an exact method"
        return (
            f"it is stuck at {level:.0f} dB, short of {target_db:g}. "
            f"{remedy}, or raise --target-db."
        )
    quarters = (level - target_db) / max(Trend.of(errors, setup.sequence.tau).fall, 1e-6)
    needed = float(f"{np.ceil(len(errors) * (1 + quarters / 4)):.2g}")
    return (
        f"it is merely slow, at {level:.0f} dB after {count(len(errors), 'round')}. At that rate "
        f"{target_db:g} dB takes about {needed:,.0f}. Raise rounds, or --target-db."
    )
