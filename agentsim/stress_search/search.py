"""Random schedules are judged, and the first that fails is shrunk."""

from collections.abc import Sequence
from typing import NamedTuple

from agentsim.faults.kinds import KINDS
from agentsim.scenario.setup import Setup
from agentsim.storage.stress_folder import OUTCOMES, Verdict
from agentsim.stress_search import schedules
from agentsim.stress_search.probes import Probe, Prober
from agentsim.stress_search.schedules import Schedule
from agentsim.stress_search.shrinking import checked, links_of, shrink
from agentsim.support import log
from agentsim.support.errors import InputError, count, listing, suggest
from agentsim.support.progress import Progress
from agentsim.support.types import Row


class Found(NamedTuple):
    schedules: list[Schedule]
    verdicts: list[Verdict]
    first: int | None
    """The number of the first that failed."""
    shown: Probe
    """That one shrunk, or else the slowest."""
    verdict: Verdict


def kinds_for(setup: Setup, asked: Sequence[str] | None) -> list[str]:
    for kind in asked or ():
        if kind not in schedules.SEARCHED:
            raise InputError(
                f"--kinds: {kind!r} is not searched. {suggest(kind, schedules.SEARCHED)}"
            )
    if setup.graph.size < 2:
        raise InputError("one agent has no links to break. Use a larger graph.")
    kinds = [kind for kind in schedules.SEARCHED if kind in (asked or schedules.USUAL)]
    if setup.tick:
        if unfit := [kind for kind in asked or () if KINDS[kind].needs_rounds]:
            raise InputError(f"--kinds: {listing(unfit)} needs network.sync = true. Leave it out.")
        return [kind for kind in kinds if not KINDS[kind].needs_rounds]
    timed = [kind for kind in kinds if KINDS[kind].takes_time]
    if setup.deadline or not timed:
        return kinds
    if not any(fault.takes_time for fault in setup.scenario.faults):
        log.note(f"Schedules with {listing(timed)} get network.deadline = {schedules.DEADLINE}.")
        return kinds
    reason = f"{listing(timed)} need network.deadline, on which the scenario's faults depend"
    if asked:
        raise InputError(f"--kinds: {reason}. Set one.")
    log.warn(f"Left out: {reason}. Set one to search them too.")
    return [kind for kind in kinds if kind not in timed]


def search(setup: Setup, prober: Prober, kinds: list[str], number: int, show: Progress) -> Found:
    drawn = [schedules.draw(setup, prober.goal, kinds, n) for n in range(number)]
    verdicts = prober.judge([Probe(s, {}) for s in drawn], lambda n: show("schedules", n, number))
    first = next((n for n, verdict in enumerate(verdicts) if verdict.is_failure), None)
    if first is None:
        slowest = max(range(number), key=lambda n: verdicts[n].reached or verdicts[n].rounds)
        return Found(drawn, verdicts, None, Probe(drawn[slowest], {}), verdicts[slowest])
    log.note(f"Schedule {first} {_PAST[verdicts[first].outcome]}. Shrinking it.")

    def first_failing(candidates: list[Schedule]) -> int | None:
        """In waves that fill the workers. Their size does not change which is first."""
        for start in range(0, len(candidates), prober.pool.size):
            wave = [Probe(each, {}) for each in candidates[start : start + prober.pool.size]]
            for place, verdict in enumerate(prober.judge(wave), start):
                if verdict.is_failure:
                    return place
            show("shrinking", start, len(candidates))
        return None

    smallest = Probe(shrink(drawn[first], setup.graph, prober.goal.tau, first_failing), {})
    return Found(drawn, verdicts, first, smallest, *prober.judge([smallest]))


_PAST = {"stuck": "got stuck", "diverged": "diverged", "failed": "made the run fail"}


def outcomes(verdicts: Sequence[Verdict]) -> dict[str, int]:
    return {name: sum(verdict.outcome == name for verdict in verdicts) for name in OUTCOMES}


def by_kind(found: Found, kinds: list[str]) -> list[Row]:
    """Of the schedules that have each kind, and of those that have no other."""
    rows = []
    for kind in kinds:
        pairs = zip(found.schedules, found.verdicts, strict=True)
        among = [(len(s), v) for s, v in pairs if any(fault["kind"] == kind for fault in s)]
        alone = [verdict for faults, verdict in among if faults == 1]
        rows.append(
            {"kind": kind, "schedules": len(among)}
            | outcomes([verdict for _, verdict in among])
            | {"alone": len(alone), "failures_alone": sum(each.is_failure for each in alone)}
        )
    return rows


def in_words(schedule: Schedule, setup: Setup) -> str:
    labels, parts = setup.graph.labels, []
    for fault in schedule:
        start, until = fault["rounds"]
        when = f"round {start}" if until == start + 1 else f"rounds {start} to {until - 1}"
        if checked(fault).places(setup.graph).key == "agents":
            named = [labels[k] for k in fault["agents"]]
            where = f"of {'agents' if len(named) > 1 else 'agent'} {listing(named)}"
        elif len(links := links_of(fault, setup.graph)) == 1:
            where = f"on the link from {labels[links[0][0]]} to {labels[links[0][1]]}"
        else:
            where = f"on {count(len(links), 'one-way link')}"
        lost = ", with state lost," if fault.get("state") == "lost" else ""
        parts.append(f"{fault['kind']} {where}{lost} in {when}")
    return "; ".join(parts)
