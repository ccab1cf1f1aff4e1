"""The times of a graph's edges, for the rule `contacts`."""

from collections.abc import Hashable, Mapping, Sequence
from datetime import UTC, datetime

import numpy as np

from agentsim.inputs import link_values
from agentsim.inputs.graphs.contacts import names_a_time
from agentsim.support.errors import InputError, listing
from agentsim.support.types import Array, UserObject

Timed = Sequence[tuple[Hashable, Hashable, Mapping[str, UserObject]]]


def time_column(edges: Timed) -> str:
    """The attribute that is named like a time, or else the only one without another use."""
    names = dict.fromkeys(name for _, _, about in edges for name in about if type(name) is str)
    free = [name for name in names if not link_values.meaning(name) and name not in ("id", "key")]
    named = [name for name in free if names_a_time(name) or name == "column 1"]
    found = ["time"] if "time" in free else named or free
    if len(found) != 1:
        has = f"It has {listing(map(repr, found))}" if found else "It has none"
        raise InputError(
            f'the rule "contacts" needs one time for each edge. {has}: name that column "time". Or '
            "give a list of graphs."
        )
    return found[0]


def contacts_of(edges: Timed, column: str, index: dict[Hashable, int]) -> Array:
    """In the form of `Graph.contacts`. Dates become seconds."""
    rows = []
    for a, b, about in edges:
        try:
            rows.append((_time(about.get(column)), index[a], index[b]))
        except (TypeError, ValueError, AttributeError):
            raise InputError(
                f"the edge from {a} to {b} has the time {about.get(column)!r}. Write a number, or "
                "a date like 2020-01-31 14:05:00."
            ) from None
    return np.array(rows, float)


def _time(cell: UserObject) -> float:
    try:
        return float(np.asarray_chkfinite(float(cell)))
    except (TypeError, ValueError):
        date = cell if isinstance(cell, datetime) else datetime.fromisoformat(cell.strip())
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
