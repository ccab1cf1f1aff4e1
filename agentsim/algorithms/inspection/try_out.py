"""What an algorithm does, found by playing it alone on a stand-in cost. That also checks it.

It plays rounds that the run itself will have, within a budget of work. What goes wrong after the
first round is passed over: the stand-in may be to blame, and if not, the run will tell.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np

from agentsim.algorithms.inspection.stand_in import MOST_CALLS, StandIn, TooManyExchanges, TooMuch
from agentsim.algorithms.inspection.traits import MethodTraits
from agentsim.algorithms.interface import (
    BYTES,
    Algorithm,
    Exchange,
    State,
    Traits,
    declared_traits,
    places_in,
    takes_agent,
    tracks,
)
from agentsim.graphs.graph import Graph
from agentsim.problems.problem import Problem
from agentsim.support import limits
from agentsim.support.attributes.writing import Keeper, attributes_of, is_generator
from agentsim.support.errors import InputError, listing, user_errors

_FIRST_ROUNDS, _CONSECUTIVE_ROUNDS = 64, 4096
"""The second number is for a method whose rounds may differ."""
_ROUND_NUMBERS = (5000, 5040, 8192, 10_000, 50_400, 100_000, 720_720, 10**6)
"""Later ones, which are multiples of many periods."""
_AHEAD = (50_400, 50_401, *range(1, 1026))
_MOST_AHEAD = 16
"""A method that needs more exchanges in those rounds is taken to grow without end."""
_BUDGET = 200_000
"""Calls of `mix`, `grad` and `agent`, after which only the run's last rounds are played."""

Pattern = tuple[Exchange, ...]


def try_out(
    algorithm: Algorithm,
    problem: Problem,
    graph: Graph,
    rounds: int,
    *,
    own: bool,
    look_ahead: bool,
) -> MethodTraits:
    """With `look_ahead`, the plan also has room for periodic exchanges that only a longer run
    would make. So it stays the same when the run is resumed with more rounds."""
    found, last = MethodTraits(declared_traits(algorithm), own), graph.size - 1
    indices = sorted({0, min(1, last), last}) if own and takes_agent(algorithm) else [0]
    new = partial(StandIn, found, algorithm, problem, graph)
    patterns: list[Pattern] = []
    with user_errors("the algorithm"), np.errstate(all="ignore"):
        for index in indices:
            patterns += _patterns(partial(new, index), rounds if own else 2)
        found.sits_out = not all(patterns)
        ignores_regulariser = problem.regulariser and not found.takes(problem.regulariser)
        if own and (look_ahead or ignores_regulariser or not any(patterns)):
            ahead = [_patterns_ahead(new(index)) for index in indices]
            patterns += [pattern for each in ahead for pattern in each]
    found.exchanges = _plan(found.declared, list(dict.fromkeys(patterns)), problem.size)
    return found


def _patterns(new: Callable[[], StandIn], rounds: int) -> list[Pattern]:
    """The exchanges that one agent makes in each of the rounds that are played."""
    agent = new()
    found, keeper = agent.found, Keeper(agent.bound.algorithm)
    first, state = _first_round(agent)
    patterns, played = [tuple(agent.made)], min(rounds, _FIRST_ROUNDS)
    state = _play(agent, state, range(2, played + 1), patterns)
    if not found.is_own:
        return patterns

    has_counter = any(np.shape(each) != (agent.size,) for each in first)
    changes = bool(keeper.changed(agent.bound.algorithm))
    if "round" in found.uses or changes or has_counter or len(set(patterns)) > 1 or not patterns[0]:
        until = min(rounds, _CONSECUTIVE_ROUNDS)
        state = _play(agent, state, range(played + 1, until + 1), patterns)
        played, agent.calls = len(patterns), 0
        later = {n + offset for n in _ROUND_NUMBERS for offset in (0, 1)} | {rounds - 1, rounds}
        for round in sorted(n for n in later if played < n <= rounds):
            state, agent.calls = _play(agent, state, [round], patterns), 0

    changed, kept = keeper.changed(agent.bound.algorithm), attributes_of(agent.bound.algorithm)
    found.attributes = list(dict.fromkeys(found.attributes + changed))
    found.generators = [name for name in found.attributes if is_generator(kept.get(name))]
    _compare(agent, new, played if changed else min(2, rounds))
    return patterns


def _first_round(agent: StandIn) -> tuple[State, State]:
    """The states before and after it."""
    found, first = agent.found, None
    try:
        first = state = agent.start()
        found.start_evaluations = agent.evaluations
        state = agent.round(1, first)
    except TooManyExchanges:
        raise _too_many(1) from None
    except (TooMuch, Exception) as error:
        if first is None or found.declared.exchanges is None:
            if isinstance(error, Exception):
                raise
            raise InputError(
                f"on a stand-in cost it asked for over {MOST_CALLS:,} values in its first round. "
                "Give its loops a limit, or declare its `exchanges` in its traits."
            ) from None
    found.evaluations = agent.evaluations - found.start_evaluations
    _check_states(first, state, agent.size)
    found.fields = state._fields
    return first, state


def _play(agent: StandIn, state: State, rounds: Iterable[int], patterns: list[Pattern]) -> State:
    for round in rounds:
        if agent.calls > _BUDGET:
            break
        try:
            state = agent.round(round, state)
        except TooManyExchanges:
            raise _too_many(round) from None
        except (TooMuch, Exception):
            agent.calls += 1000
            if not agent.made:
                continue
        patterns.append(tuple(agent.made))
    return state


def _patterns_ahead(agent: StandIn) -> list[Pattern]:
    patterns: list[Pattern] = []
    with suppress(TooMuch, Exception):
        state = agent.start()
        for round in _AHEAD:
            state = _play(agent, state, [round], patterns)
            if patterns and len(patterns[-1]) > _MOST_AHEAD:
                return []
        return patterns
    return []


def _compare(used: StandIn, new: Callable[[], StandIn], rounds: int) -> None:
    """The object that has been played, with two fresh ones."""
    ends = []
    with suppress(TooMuch, Exception):
        for agent in (used, new(), new()):
            agent.calls = 0
            ends.append(_play(agent, agent.start(), range(1, rounds + 1), []).model.tobytes())
        used.found.remembers |= ends[0] != ends[1]
        used.found.repeats &= ends[1] == ends[2]


def _plan(declared: Traits, patterns: list[Pattern], size: int) -> list[Exchange]:
    """A list of exchanges that has room for each pattern."""
    if declared.exchanges is not None:
        plan = [_declared(each, size) for each in declared.exchanges]
        for pattern in patterns:
            if (fitting := len(places_in(plan, pattern))) < len(pattern):
                kind, sizes = pattern[fitting]
                raise InputError(
                    f"it makes an exchange ({kind}, of shape {sizes}) that its traits do not have "
                    "in that place. Add it to `exchanges`."
                )
    else:
        plan = []
        for pattern in sorted(patterns, key=len, reverse=True):
            plan += pattern[len(places_in(plan, pattern)) :]
    if not plan:
        raise InputError(
            "`update` never awaited `mix`. If it does so only late or by chance, declare its "
            "`exchanges` in its traits."
        )
    if len(plan) > limits.EXCHANGES:
        raise InputError(
            f"`update` must await `mix` between 1 and {limits.EXCHANGES} times in a round. Vectors "
            "of another length count as another time, except with `mix.each`."
        )
    return plan


def _declared(given: object, size: int) -> Exchange:
    kind, length = given if isinstance(given, tuple | list) and len(given) == 2 else (given, size)
    if kind == "bytes":
        return BYTES
    vectors = {"model": 1, "tracker": 1, "both": 2, "each": 0}
    if not (isinstance(kind, str) and kind in vectors and isinstance(length, int) and length > 0):
        raise InputError(
            f"traits.exchanges: {given!r} is no exchange. Give a list of {listing(vectors)}, "
            "bytes, or "
            'of pairs such as ("model", 8).'
        )
    return Exchange(kind, (length,) * vectors[kind])


def _too_many(round: int) -> InputError:
    return InputError(
        f"`update` must await `mix` between 1 and {limits.EXCHANGES} times in a round, and in "
        f"round {round:,} it does so more often. Give it a limit, or run fewer rounds."
    )


def _check_states(first: State, second: State, size: int) -> None:
    if "model" not in getattr(first, "_fields", ()) or type(second) is not type(first):
        raise InputError("`start` and `update` must return one named tuple with a field `model`.")
    for name in ("model", "tracker", "gradient") if tracks(first) else ("model",):
        for vector in (getattr(first, name), getattr(second, name)):
            if np.shape(vector) != (size,) or getattr(vector, "dtype", None) != np.float64:
                raise InputError(
                    f"`{name}` must be float64, in the model's shape. Is `mix` awaited?"
                )
