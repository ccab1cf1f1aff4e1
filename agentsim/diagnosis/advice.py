"""What would help most, for a run that ended far from the optimum though nothing went wrong."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from agentsim.analysis import curvature
from agentsim.analysis import step as steps
from agentsim.assembly.sequences import CLEAR_LEAD
from agentsim.coordinator.coordinator import Coordinator
from agentsim.coordinator.metrics import decibels
from agentsim.diagnosis.curve import Measured
from agentsim.diagnosis.remedies import robust_method, use
from agentsim.diagnosis.verdict import FLOOR
from agentsim.mixing import rules
from agentsim.mixing.sequence import MixingSequence
from agentsim.scenario.setup import Setup
from agentsim.support import log
from agentsim.support.errors import times

NEAR_DB = 20
"""A run is far from the optimum until its error has fallen by this much."""
_FEWEST_ROUNDS = 200
"""A shorter run is taken for a try-out."""


def advise(coordinator: Coordinator, measured: Measured, verdict: str | None) -> None:
    setup, rounds = coordinator.setup, coordinator.round
    goal = coordinator.start_msd / 10 ** (NEAR_DB / 10)
    fewest = max(_FEWEST_ROUNDS, 10 * setup.scenario.metrics_every)
    usual = setup.evaluator.known and setup.uses_step and not (setup.draw or setup.graph.directed)
    usual = usual and not (coordinator.ledger.now.counts.altered or setup.evaluator.moves)
    usual = usual and not (setup.problem.regulariser.is_constraint or setup.sequence.is_silent)
    usual = usual and not setup.tick
    usual = usual and setup.sequence.assumptions()["doubly_stochastic"]
    if not usual or setup.schedule or coordinator.watcher.stopped:
        return
    if rounds < fewest or coordinator.msd <= goal or goal < 1e-20:
        return
    halfway, end = _levels(measured, rounds)
    excess, fall = end / goal, decibels(halfway) - decibels(end)
    if excess <= 1:
        return
    gained = NEAR_DB - decibels(excess)
    opening = f"The error is {abs(gained):.0f} dB {'below' if gained >= 0 else 'above'} its start"
    descent = _descent(setup)
    if verdict == FLOOR and (descent(rounds) if descent else _least_left(setup, rounds)) < end / 3:
        log.note(f"{opening}, and has levelled off. {_for_floor(setup, excess)}")
        return
    needed = rounds + decibels(excess) / max(fall, 1e-9) * rounds / 2
    if descent and descent(rounds) > end / 3:  # then the cost holds it back, not the network
        needed = rounds
        while descent(needed) * end / descent(rounds) > goal and needed < 1e9:
            needed *= 1.05
    more = f"about {float(f'{needed:.2g}'):,.0f}" if needed < 1e9 else "over a billion"
    remedy = _faster(setup) or _for_flat_cost(setup, rounds)
    log.note(f"{opening}. To fall by {NEAR_DB} dB it needs {more} rounds in all. {remedy}".strip())


def _levels(measured: Measured, rounds: int) -> tuple[float, float]:
    """The mean error over a tenth of the rounds: just before half way, and just before the end."""
    width, totals, rows = rounds // 10, np.zeros(2), np.zeros(2)
    for round, msd in measured():
        for place, last in enumerate((rounds // 2, rounds)):
            inside = msd[(last - width < round) & (round <= last)]
            totals[place] += inside.sum()
            rows[place] += len(inside)
    return totals[0] / rows[0], totals[1] / rows[1]


def _descent(setup: Setup) -> Callable[[float], float] | None:
    """The error of centralised gradient descent with the run's step, by the number of rounds."""
    if not curvature.is_small(setup.evaluator):
        return None
    values, directions = np.linalg.eigh(curvature.mean_hessian(setup.evaluator))
    parts = ((setup.evaluator.optimum - setup.problem.start.mean(axis=0)) @ directions) ** 2
    return lambda rounds: float(parts @ np.exp(-2 * setup.step * values.clip(0) * rounds))


def _least_left(setup: Setup, rounds: int) -> float:
    """A lower bound on that for a problem of any size, from the curvature towards the start."""
    problem, evaluator = setup.problem, setup.evaluator
    optimum = evaluator.optimum
    away = problem.start.mean(axis=0) - optimum
    bend = away @ problem.mean_of(range(setup.graph.size)).curve(optimum, away)
    return float(away @ away * np.exp(-2 * setup.step * rounds * max(bend, 0) / (away @ away or 1)))


def _for_floor(setup: Setup, excess: float) -> str:
    """Noise leaves an error in proportion to step / batch, and a bias one to the step's square."""
    batch = setup.problem.batch
    remedies = []
    if batch:
        larger = 2 ** math.ceil(math.log2(min(batch * excess, 2**19)))
        remedies.append(
            f"Gradient noise sets a floor: with algorithm.step = {setup.step:g}, problem.batch = "
            f"{larger} would lower it by {decibels(larger / batch):.0f} dB."
        )
    if setup.method.traits.declared.biased:
        exact = robust_method(setup)
        remedies.append(
            "Without a tracker, unlike data leave a bias: half the step and twice the rounds "
            f"would lower it by 6 dB.{use(exact and f'{exact} to be rid of it')}"
        )
    return " ".join(remedies)


def _faster(setup: Setup) -> str | None:
    """The fewest changes to step, rule and batch that bring most of the speed that all can."""
    problem, evaluator, judge = setup.problem, setup.evaluator, steps.yardstick(setup.method)
    now = steps.speed(judge, setup.sequence, evaluator, setup.step)
    options = []
    for rule, sequence in _sequences(setup):
        for batch in (problem.batch, 32 * problem.batch) if problem.batch else (None,):
            changed = evaluator.with_batch(batch)
            step = float(f"{steps.safe_step(judge, sequence, changed):.2g}")
            keys = [f'mixing.rule = "{rule}"'] if rule else []
            if batch != problem.batch:
                keys.append(f"problem.batch = {batch}")
            if step != setup.step:
                keys.append(f"algorithm.step = {step:g}")
            options.append((steps.speed(judge, sequence, evaluator, step) / now, keys))
    best = max(gain for gain, _ in options)
    if best < CLEAR_LEAD:
        return None
    good = [(gain, keys) for gain, keys in options if gain >= max(CLEAR_LEAD, best / 1.5)]
    gain, keys = min(good, key=lambda option: (len(option[1]), -option[0]))
    return f"With {', '.join(keys)} it would be {times(gain)} as fast."


def _sequences(setup: Setup) -> Iterator[tuple[str | None, MixingSequence]]:
    yield None, setup.sequence
    if setup.method.wants_all_links:
        return
    for rule in dict.fromkeys(["metropolis", rules.choose_rule(setup.graph)[0]]):
        if rule != setup.sequence.rule and setup.scenario.mixing.file is None:
            yield rule, rules.RULES[rule](setup.graph)


def _for_flat_cost(setup: Setup, rounds: int) -> str:
    l2 = float(f"{math.log(10 ** (NEAR_DB / 20)) / setup.step / rounds:.1g}")
    if l2 < 2 * max(setup.problem.l2, curvature.slowest_curvature(setup.evaluator) or 0):
        return ""
    return f"The cost is flat: problem.l2 = {l2:g} would need no more, but moves the optimum."
