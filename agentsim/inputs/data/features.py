"""From a table's columns to features and targets. Whatever is left out or filled in is said."""

from dataclasses import dataclass, field

import numpy as np

from agentsim.inputs.data.identifiers import UNNAMED, why_identifier
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.data.table import Column, Table
from agentsim.support import limits, log
from agentsim.support.errors import InputError, count, listing
from agentsim.support.names import find_column, fold
from agentsim.support.types import Array

_MOST_LEVELS = 100


@dataclass
class Pooled:
    """All rows of a data set, before they are split."""

    features: Array
    names: list[str]
    target: Column
    site: Column | None = None
    used_keys: tuple[str, ...] = ()
    """The `TableKeys` that have a say in a source of this kind."""
    texts: list[Column] = field(default_factory=list)
    """The text columns that some of the features stand for."""
    shard_rows: Array | None = None
    """Where the rows are those of one agent after another, how many each has."""

    @property
    def is_sharded(self) -> bool:
        return self.features.ndim == 3 or self.shard_rows is not None

    def by_agent(self, rows: Array) -> list[Array]:
        """The features or the targets of data that are split already."""
        if self.shard_rows is None:
            return list(rows)
        return np.split(rows, np.cumsum(self.shard_rows)[:-1])


def encode(table: Table, keys: TableKeys) -> Pooled:
    target, site, fill_missing = keys.target, keys.split_column, keys.missing == "mean"

    def note(message: str) -> None:
        log.note(f"{table.file}: {message}")

    def found(key: str) -> set[int]:
        return {find_column(table.names, name, f"problem.{key}") for name in getattr(keys, key)}

    target_at = find_column(table.names, -1 if target is None else target, "problem.target")
    size = f"{count(len(table.lines), 'row')}, {count(len(table.names), 'column')}"
    guess = f"; the target is the last, {table.names[-1]!r} (see problem.target)"
    note(f"read as {table.form}: {size}{guess * (target is None)}.")
    site_at = None if site is None else find_column(table.names, site, "problem.split_column")
    unused, named_as_text = {target_at, site_at, *found("ignore")}, found("categorical")
    kept, as_text = named_as_text | found("keep"), named_as_text.union(table.categorical)
    roles = [table.column(target_at, as_text=target_at in named_as_text)]
    site_column = None if site_at is None else table.column(site_at, as_text=True)
    roles += [site_column] if site_column else []

    columns, offered = [], sorted(set(range(len(table.names))) - unused)
    for j in offered:
        column = table.column(j, as_text=j in as_text)
        reason = None if j in kept else _useless(column)
        if not (reason or j in kept) and len(offered) > 1:
            name = column.name if table.headed else None
            # The codes of text are whole numbers too, but only its name can give it away.
            if not column.levels or (j == 0 and name is not None and fold(name) in UNNAMED):
                reason = why_identifier(name, column.values, roles[0].values, first=j == 0)
                reason = reason and f"{reason} (problem.keep keeps it)"
        column.name = column.name or f"column {j + 1}"
        if reason:
            note(f"left out {column.name!r}: {reason}.")
        else:
            columns.append(column)

    gaps = [
        column for column in roles + columns * (not fill_missing) if np.isnan(column.values).any()
    ]
    keep = np.ones(len(table.lines), dtype=bool)
    for column in gaps:
        keep &= ~np.isnan(column.values)
    if gaps:
        where = listing(repr(column.name) for column in gaps)
        hint = "" if fill_missing else ' (problem.missing = "mean" fills features in)'
        if not keep.any():
            raise InputError(f"every row has a missing value, in {where}{hint}.")
        note(f"left out {np.sum(~keep):,} of {len(keep):,} rows for missing {where}{hint}.")
        for column in roles + columns:
            _restrict(column, keep)

    width = sum(len(column.levels or [0]) for column in columns)
    limits.check(width * int(keep.sum()), limits.DATA_VALUES, "values", "Use problem.ignore.")
    blocks, names = [np.empty((keep.sum(), 0))], []
    for column in columns:
        absent = np.isnan(column.values)
        if column.levels is None:
            blocks.append(column.values[:, None])
            names.append(column.name)
        else:
            # The intercept stands for the first level; with all of them it would be redundant.
            levels = np.arange(int(keys.intercept), len(column.levels))
            blocks.append(np.where(absent[:, None], np.nan, column.values[:, None] == levels))
            names += [f"{column.name}={column.levels[j]}" for j in levels]
            note(f"the text column {column.name!r} became {count(len(levels), '0/1 column')}.")
        if absent.any():
            note(f"filled {count(absent.sum(), 'missing cell')} of {column.name!r} with its mean.")
    texts = [column for column in columns if column.levels]
    return Pooled(np.hstack(blocks), names, roles[0], site_column, TableKeys._fields, texts)


def label_classes(target: Column) -> tuple[Array, list[str]]:
    """Targets as 0, 1, ... in the sorted order of their labels, and those labels."""
    values, codes = np.unique(target.values, return_inverse=True)
    labels = [target.levels[int(v)] if target.levels else f"{v:g}" for v in values]
    fractional = len(values) > 2 and (values != values.round()).any()
    if fractional or not 2 <= len(values) <= 10 * _MOST_LEVELS:
        raise InputError(
            f"the target {target.name!r} has {count(len(values), 'value')} ({listing(labels, 4)}), "
            'which are not classes. Check problem.target, or use problem.kind = "least-squares".'
        )
    return codes.astype(float).reshape(target.values.shape), labels


def _useless(column: Column) -> str | None:
    values = column.values[~np.isnan(column.values)]
    if not len(values):
        return "it is empty"
    distinct = len(np.unique(values))
    if column.levels and (distinct > _MOST_LEVELS or distinct > max(10, len(values) / 2)):
        return f"it is text with {distinct:,} values (problem.categorical keeps it)"
    return None


def _restrict(column: Column, keep: Array) -> None:
    column.values = column.values[keep]
    if column.levels:
        known = ~np.isnan(column.values)
        left, column.values[known] = np.unique(column.values[known], return_inverse=True)
        column.levels = [column.levels[int(level)] for level in left]
