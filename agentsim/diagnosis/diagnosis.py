"""The verdict on a finished run, and its warnings."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from agentsim.coordinator.coordinator import Coordinator
from agentsim.diagnosis import causes, link_causes
from agentsim.diagnosis.curve import Measured
from agentsim.diagnosis.growth import advice_on_growth
from agentsim.diagnosis.remedies import level
from agentsim.diagnosis.verdict import FALLING, GROWING, Judgement, is_far_above_start, judge
from agentsim.support import log
from agentsim.support.errors import listing
from agentsim.support.log import Event

Cause = Callable[[Coordinator], str | None]

_LASTING: tuple[Cause, ...] = (
    causes.lies,
    causes.noise_under_compression,
    causes.broken_tracking,
    causes.upset_sum,
    link_causes.split_network,
    link_causes.flapping_links,
    link_causes.dead_links,
    link_causes.idle_agents,
    link_causes.paused_agents,
    link_causes.unused_links,
)
"""These keep a run from the optimum, even if its error is still falling."""
_RAISING_A_FLOOR: tuple[Cause, ...] = (
    causes.lasting_noise,
    causes.shrunk_models,
    causes.unequal_speeds,
    link_causes.out_of_step,
    link_causes.skipped_phases,
)
"""These are told of once the error has stopped falling, even at a level that is explained."""
_SUSPECTS: tuple[Cause, ...] = (
    causes.no_cooperation,
    causes.recent_change,
    causes.few_updates,
    causes.unopposed_lies,
    causes.dishonest_agents,
    causes.perhaps_upset_sum,
    causes.growing_sums,
    causes.shrunk_step,
    causes.weighted_optimum,
)
"""The first of these that fits is blamed for a curve that nothing else explains."""


class Diagnosis(NamedTuple):
    judgement: Judgement
    has_cause: bool
    """Whether something went wrong, which has been warned of."""


def diagnose(coordinator: Coordinator, measured: Measured) -> Diagnosis:
    """Warn of whatever kept a finished run from the optimum."""
    judgement = judge(coordinator, measured)
    found = _found(coordinator, [link_causes.missing_messages, link_causes.lost_sites])
    if not judgement.is_near:
        found += _causes(coordinator, judgement)
    for message in found:
        log.warn(message)
    _speak_of_the_goal(coordinator)
    if judgement.is_near and judgement.verdict == GROWING:
        log.note(f"The error is still small, but it grows. {advice_on_growth(coordinator)}")
    return Diagnosis(judgement, bool(found))


def standing_warnings(events: Iterable[Event], judgement: Judgement | None) -> list[str]:
    """Without those of a harm that the run has turned out not to suffer."""
    return log.standing_warnings(events, is_exact=judgement is not None and judgement.is_near)


def _causes(coordinator: Coordinator, judgement: Judgement) -> list[str]:
    if nothing_arrived := causes.nothing_arrived(coordinator):
        return [nothing_arrived]
    found = _found(coordinator, _LASTING)
    if judgement.verdict not in (FALLING, None):
        found += _found(coordinator, _RAISING_A_FLOOR)
    is_above_start = is_far_above_start(coordinator)
    if judgement.verdict == FALLING and is_above_start and coordinator.setup.kind.has_optimum:
        return found or [
            f"The error is falling, but from far above its start: {level(coordinator)}."
        ]
    if found or not judgement.is_unexplained:
        return found
    if judgement.verdict == GROWING:
        if recent := causes.recent_change(coordinator):
            return [recent]
        return [f"The run moves away, and {level(coordinator)}. {advice_on_growth(coordinator)}"]
    return _found(coordinator, _SUSPECTS)[:1] or [_without_a_cause(coordinator, judgement)]


def _found(coordinator: Coordinator, sought: Iterable[Cause]) -> list[str]:
    return [warning for cause in sought if (warning := cause(coordinator))]


def _without_a_cause(coordinator: Coordinator, judgement: Judgement) -> str:
    setup, traits = coordinator.setup, coordinator.setup.method.traits
    found = f"The run levelled off, and {level(coordinator)}. The cause is not known."
    if judgement.trend and max(judgement.trend.fall, judgement.trend.scatter) > 1:
        found += " The error is unsteady, and may yet fall with more rounds."
    if setup.evaluator.given is not None:
        found += " Check problem.optimum."
    if traits.declared.biased is None:
        found += (
            " If your method stops short by design, declare `biased = True`. If it keeps a "
            "constraint, give that as problem.constraint."
        )
    elif setup.scenario.network.compress is not None:
        found += " Try the run without network.compress."
    elif coordinator.ledger.now.counts.missed or coordinator.outages.sat_out:
        found += " Try the run without its faults."
    return found


def _speak_of_the_goal(coordinator: Coordinator) -> None:
    target, score = coordinator.setup.scenario.stop_at_db, coordinator.setup.score
    watcher = coordinator.watcher
    if score and score not in watcher.names | watcher.taken:
        known = sorted(watcher.names) or ["nothing"]
        log.warn(f"score: the observer never returned {score!r}, but {listing(known)}.")
    if target is None:
        return
    if not score and coordinator.start_msd <= coordinator.goal:
        log.warn(f"The error was below stop_at_db = {target:g} at the start.")
    if coordinator.watcher.stopped:
        return
    if coordinator.round < coordinator.setup.last_return:
        log.note("stop_at_db did not apply: the rounds ran out before the last agent was back.")
    else:
        log.note(f"The rounds ran out before {score or 'the error'} fell to {target:g} dB.")
