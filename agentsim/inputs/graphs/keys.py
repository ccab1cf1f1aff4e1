"""The keys of `[topology]` that say how to read a graph."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class GraphKeys(NamedTuple):
    largest_component: bool = False
    directed: bool | None = None
    layout: str = "auto"
    delimiter: str | None = None
    header: bool | None = None
    ends: Sequence[str | int] | None = None
    values: str | Mapping[str, str] | None = None
    mixes_from_file: bool = False
    """Whether `mixing.file` is set, so that nobody is advised to set it."""
    timed: bool = False
    """Whether each edge's time is wanted, for the rule `contacts`."""

    @property
    def declared(self) -> Mapping[str, str]:
        """What `topology.values` says each column holds. A matrix's entries count as the column
        `weight`."""
        return {"weight": self.values} if isinstance(self.values, str) else self.values or {}
