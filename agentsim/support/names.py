"""Comparing the names that people type."""

import re
from collections.abc import Sequence
from unicodedata import normalize

from agentsim.support.errors import InputError, suggest


def fold(name: str) -> str:
    """A name without what people vary by accident: case, spacing and how accents are encoded."""
    return " ".join(normalize("NFKC", name).casefold().split())


def words(name: str) -> list[str]:
    """`FromNodeId`, `from_node_id` and `From node (id)` are the same three words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|\d+|%", fold(spaced))


def find_column(names: Sequence[str], name: str | int, key: str) -> int:
    """A column by its name in any case and spacing, or by its number from 1 (-1 is last)."""
    if isinstance(name, str):
        exact = [j for j, other in enumerate(names) if other == name.strip()]
        found = exact or [j for j, other in enumerate(names) if fold(other) == fold(name)]
        if len(found) > 1:
            raise InputError(f"{key}: several columns are named {name!r}. Give its number.")
        if not found:
            raise InputError(f"{key}: no column is named {name!r}. {suggest(name, names)}")
        return found[0]
    if not 1 <= abs(name) <= len(names):
        raise InputError(f"{key}: there is no column {name}; count 1 to {len(names)}.")
    return name - 1 if name > 0 else len(names) + name
