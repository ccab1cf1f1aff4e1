"""Random schedules of faults: which kinds, how large, where and when. Each heals."""

from collections.abc import Sequence

from agentsim.faults.base import Search
from agentsim.faults.dice import Dice
from agentsim.faults.kinds import KINDS
from agentsim.scenario.setup import Setup
from agentsim.stress_search.verdicts import Goal
from agentsim.support import streams, units
from agentsim.support.types import Tables

Schedule = list[Tables]
"""`[[faults]]` tables, at most one of a kind, so that removing one changes no other's draws."""

SEARCHED = [name for name, kind in KINDS.items() if kind.searched is not Search.NEVER]
USUAL = [name for name, kind in KINDS.items() if kind.searched is Search.USUALLY]
DEADLINE = "100ms"
"""For a scenario without one."""
_ALONE = 0.3
"""The share of schedules with one kind only, which tell the kinds apart."""


def draw(setup: Setup, goal: Goal, kinds: Sequence[str], number: int) -> Schedule:
    random = streams.generator(setup.scenario.seed, "stress", number)
    how_many = (
        1 if random.random() < _ALONE else 1 + random.binomial(len(kinds) - 1, random.random() ** 2)
    )
    slot = setup.deadline or units.seconds(DEADLINE)
    if setup.tick:
        slot = setup.tick / len(setup.exchanges)
    dice = Dice(random, setup.graph, slot, len(setup.exchanges), setup.problem.size)
    # Faults do most harm while the error is large, and the run then needs time to recover.
    last = max(2 * goal.tau, min(goal.rounds // 3, max(150, 2 * goal.usual)))
    horizon = round(dice.between(min(last, 2 * goal.tau + 2), last))
    schedule = []
    for place in sorted(random.permutation(len(kinds))[:how_many]):
        start, until = sorted((1 + random.choice(horizon + 1, 2, replace=False)).tolist())
        schedule.append(
            {"kind": kinds[place], "rounds": [start, until], **KINDS[kinds[place]].drawn(dice)}
        )
    return schedule
