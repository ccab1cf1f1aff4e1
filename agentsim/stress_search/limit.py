"""How far a key can go before the scenario stops converging: a bisection in each of some trials."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from agentsim.scenario.load import overridden, parse_value
from agentsim.scenario.validate import validate
from agentsim.storage.stress_folder import Verdict
from agentsim.stress_search.probes import Probe, Prober
from agentsim.support import units
from agentsim.support.errors import InputError, blame
from agentsim.support.progress import Progress
from agentsim.support.types import Row, Tables, UserObject

TRIALS = 9
"""The second least and the second largest of nine enclose the median with a chance of 96%."""
HALVINGS = 7
_EXAMPLE = "faults.drop.rate=0:1"


class Range(NamedTuple):
    key: str
    good: float
    bad: float
    """It may be the lower, as for a data rate."""
    unit: str
    whole: bool

    def value(self, number: float) -> UserObject:
        return f"{number:.6g}{self.unit}" if self.unit else round(number) if self.whole else number

    def between(self, one: float, other: float) -> float:
        wide = 0 < 20 * min(self.good, self.bad) < max(self.good, self.bad)
        middle = math.sqrt(one * other) if wide else (one + other) / 2
        return round(middle) if self.whole else float(f"{middle:.6g}")


class Bracket(NamedTuple):
    """Of one trial. None where that end of the range is already on the other side."""

    within: float | None
    beyond: float | None
    verdict: Verdict | None
    """At `beyond`."""


def parse(text: str, tables: Tables) -> Range:
    key, _, ends = (part.strip() for part in str(text).partition("="))
    if not key or ends.count(":") != 1 or key in ("trial", "rounds"):
        raise InputError(f"--limit {text}: write it as KEY=LOW:HIGH, such as {_EXAMPLE}.")
    values = [parse_value(end) for end in ends.split(":")]
    with blame(f"--limit {key}"):
        for value in values:
            validate(overridden(tables, {key: value}))
        (good, unit), (bad, other_unit) = map(_number, values)
        if good == bad:
            raise InputError("give two different values.")
    found = Range(key, good, bad, unit or other_unit, whole=False)
    try:
        validate(overridden(tables, {key: found.value((good + math.e * bad) / (1 + math.e))}))
    except InputError:
        return found._replace(whole=True)
    return found


def bisect(prober: Prober, span: Range, first_trial: int, show: Progress) -> list[Row]:
    """For each trial: how far it converges at all, and how far within the rounds."""
    trials = list(range(first_trial, first_trial + TRIALS))
    at_all = _brackets(prober, span, trials, lambda v: not v.is_failure, "converging", show)
    in_time = _brackets(prober, span, trials, lambda v: v.outcome == "passed", "in time", show)
    return [
        {
            "trial": trial,
            "limit": one.within,
            "beyond": one.beyond,
            "outcome_beyond": one.verdict and one.verdict.outcome,
            "in_time": other.within,
        }
        for trial, one, other in zip(trials, at_all, in_time, strict=True)
    ]


def summarise(span: Range, rows: list[Row]) -> Row:
    """The median over the trials, and an interval that holds it with a chance of 96%."""
    sign = 1 if span.bad > span.good else -1

    def ordered(name: str) -> list[Row]:
        return sorted(rows, key=lambda row: -math.inf if row[name] is None else sign * row[name])

    by_limit = ordered("limit")
    low, middle, high = by_limit[1], by_limit[TRIALS // 2], by_limit[-2]
    return {
        "key": span.key,
        "unit": span.unit,
        "range": [span.good, span.bad],
        "limit": middle["limit"],
        "interval": [low["limit"], high["beyond"]],
        "outcome_beyond": middle["outcome_beyond"],
        "in_time": ordered("in_time")[TRIALS // 2]["in_time"],
        "trials": rows,
    }


def _brackets(
    prober: Prober,
    span: Range,
    trials: list[int],
    is_good: Callable[[Verdict], bool],
    task: str,
    show: Progress,
) -> list[Bracket]:
    brackets = dict.fromkeys(trials, Bracket(None, None, None))
    for step in range(HALVINGS + 2):
        show(task, step, HALVINGS + 2)
        tried = {t: x for t, each in brackets.items() if (x := _next(span, each)) is not None}
        probes = [Probe([], {span.key: span.value(x), "trial": t}) for t, x in tried.items()]
        for (trial, number), verdict in zip(tried.items(), prober.judge(probes), strict=True):
            within = brackets[trial].within
            good = brackets[trial]._replace(within=number)
            brackets[trial] = good if is_good(verdict) else Bracket(within, number, verdict)
    show(task, HALVINGS + 2, HALVINGS + 2)
    return list(brackets.values())


def _next(span: Range, bracket: Bracket) -> float | None:
    """The value to try; None once the trial is decided."""
    within, beyond, _ = bracket
    if within is None:
        return span.good if beyond is None else None
    if beyond is None:
        return span.bad if within == span.good else None
    middle = span.between(within, beyond)
    return None if middle in (within, beyond) else middle


def _number(value: UserObject) -> tuple[float, str]:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value), ""
    for read, unit in ((units.share, ""), (units.seconds, "s"), (units.bytes_per_second, "B/s")):
        with suppress(InputError):
            return read(value), unit
    raise InputError(f"{value!r} is no number, share, duration or data rate.")
