"""What became of a run's error."""

import math
from typing import NamedTuple

import numpy as np

from agentsim.algorithms.schedules import step_in
from agentsim.coordinator.coordinator import Coordinator
from agentsim.diagnosis.curve import FEWEST_ROUNDS, Measured, Trend
from agentsim.diagnosis.floors import explained_error

ARRIVED, FALLING, FLOOR, LEVELLED, GROWING = "arrived", "falling", "floor", "levelled", "growing"

_NEAR = 1e-10
"""A run has arrived when its error is this share of the optimum's squared length: five digits."""
_FAR_ABOVE_START = 10.0


class Judgement(NamedTuple):
    verdict: str | None
    """None if the run was too short to tell."""
    trend: Trend | None
    is_near: bool
    """Whether the error is so small that nothing is to be warned of, even if it grows."""

    @property
    def is_unexplained(self) -> bool:
        return self.verdict in (LEVELLED, GROWING) and not self.is_near


def judge(coordinator: Coordinator, measured: Measured) -> Judgement:
    setup, rounds = coordinator.setup, coordinator.round
    period = math.lcm(setup.sequence.tau, setup.scenario.metrics_every)
    if period > 10 * setup.scenario.metrics_every and setup.scenario.metrics_every > 1:
        period = setup.scenario.metrics_every
    trend = Trend.of(measured, last_change(coordinator), rounds, period)
    trend = trend or Trend.of(measured, 0, rounds, period)
    if coordinator.steps < FEWEST_ROUNDS:
        trend = None
    if coordinator.has_reached_goal:
        return Judgement(ARRIVED, trend, is_near=True)
    if not setup.kind.has_optimum:
        return Judgement(_of_loss(measured, trend), trend, is_near=False)
    if coordinator.msd <= _NEAR * scale(coordinator):
        leaves = trend and trend.is_growing and trend.fall < -30
        return Judgement(GROWING if leaves else ARRIVED, trend, is_near=True)
    return Judgement(trend and _of_error(coordinator, trend), trend, is_near=False)


def scale(coordinator: Coordinator) -> float:
    """The optimum's squared length. Where that is unknown or zero, the error at the start."""
    optimum, start = coordinator.ledger.optimum, coordinator.start_msd
    length = float(optimum @ optimum)
    is_of_use = coordinator.setup.evaluator.known and length > 1e-12 * start
    return max(length if is_of_use else start, 1e-20)


def last_change(coordinator: Coordinator) -> int:
    """The last round before a fault began or ended, or a link was given up or came back. 0 if
    none did."""
    changes = [
        round for each in coordinator.setup.faults.windows for round in (each.start, each.until)
    ]
    changes += [
        round for spell in coordinator.outages.spells for round in (spell["start"], spell["until"])
    ]
    return max((round - 1 for round in changes if round and round <= coordinator.round), default=0)


def is_far_above_start(coordinator: Coordinator) -> bool:
    return coordinator.msd > _FAR_ABOVE_START * coordinator.start_msd + 1


def last_step(coordinator: Coordinator) -> float:
    return step_in(coordinator.steps, coordinator.setup.step, coordinator.setup.schedule)


def has_step_died_out(coordinator: Coordinator) -> bool:
    """Whether the schedule has fallen so fast that it stops the run."""
    return last_step(coordinator) < coordinator.setup.step / coordinator.steps


def _of_error(coordinator: Coordinator, trend: Trend) -> str:
    setup = coordinator.setup
    if trend.is_falling:
        return FALLING
    is_far_above = is_far_above_start(coordinator)
    near = coordinator.ledger.optimum if setup.evaluator.known else coordinator.mean_model
    with np.errstate(all="ignore"):
        if not is_far_above and trend.level <= explained_error(setup, near, coordinator.steps):
            return FLOOR
        if is_far_above or trend.is_growing:
            return GROWING
        return FALLING if _is_held_back_by_the_cost(coordinator, trend) else LEVELLED


def _is_held_back_by_the_cost(coordinator: Coordinator, trend: Trend) -> bool:
    """Whether plain gradient descent from the agents' mean would not fall much faster."""
    setup, model = coordinator.setup, coordinator.mean_model
    if not setup.method.traits.takes_gradients or has_step_died_out(coordinator):
        return False
    cost = setup.problem.mean_of(coordinator.honest)
    reach = setup.method.reach(last_step(coordinator))
    slope = cost.gradient(model)
    if regulariser := setup.problem.regulariser:
        slope = (model - regulariser.prox(model - reach * slope, reach)) / reach
    if setup.evaluator.known:
        gain = slope @ (model - coordinator.ledger.optimum)
    else:
        gain = slope @ cost.curve(model, slope)
    steps = trend.rounds * coordinator.steps / coordinator.round
    expected = 10 / math.log(10) * 2 * reach * steps * float(gain) / coordinator.msd
    return 1e-11 < expected / 4 <= min(1.0, trend.fall + 3 * trend.scatter)


def _of_loss(measured: Measured, trend: Trend | None) -> str | None:
    """With no optimum, all that can be asked is that the loss has come down, and stays there."""
    if trend is None:
        return None
    _, losses = next(measured())
    if trend.level > 1.1 * losses[0] or trend.is_growing:
        return GROWING
    if trend.fall > 4 * trend.scatter:
        return FALLING
    return LEVELLED if trend.level > 0.99 * losses[0] else FLOOR
