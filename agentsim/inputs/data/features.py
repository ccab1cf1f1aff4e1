"""From a table's columns to features and targets. Whatever is left out or filled in is said."""

from dataclasses import dataclass

import numpy as np

from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.data.table import Column, Table
from agentsim.support import limits, log
from agentsim.support.errors import InputError, count, listing
from agentsim.support.names import fold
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

    @property
    def is_sharded(self) -> bool:
        """Whether the features are K x N x M, and so split already."""
        return self.features.ndim == 3


def encode(table: Table, keys: TableKeys) -> Pooled:
    target, site, fill_missing = keys.target, keys.split_column, keys.missing == "mean"

    def note(message: str) -> None:
        log.note(f"{table.file}: {message}")

    target_at = table.find(-1 if target is None else target, "problem.target")
    if target is None:
        note(f"the target is the last column, {table.names[-1]!r} (see problem.target).")
    site_at = None if site is None else table.find(site, "problem.split_column")
    unused = {target_at, site_at, *(table.find(name, "problem.ignore") for name in keys.ignore)}
    as_text = {table.find(name, "problem.categorical") for name in keys.categorical}
    roles = [table.column(target_at, as_text=target_at in as_text)]
    site_column = None if site_at is None else table.column(site_at, as_text=True)
    roles += [site_column] if site_column else []

    columns = []
    for j in sorted(set(range(len(table.names))) - unused):
        column = table.column(j, as_text=j in as_text)
        column.name = column.name or f"column {j + 1}"
        if j not in as_text and (reason := _useless(column, table.names[j], first=j == 0)):
            note(f"left out {column.name!r}: {reason}.")
        else:
            columns.append(column)

    gaps = [
        column for column in roles + columns * (not fill_missing) if np.isnan(column.values).any()
    ]
    keep = np.ones(len(table.rows.cells), dtype=bool)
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
    return Pooled(np.hstack(blocks), names, roles[0], site_column, TableKeys._fields)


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


def _useless(column: Column, header: str, *, first: bool) -> str | None:
    values = column.values[~np.isnan(column.values)]
    if not len(values):
        return "it is empty"
    distinct = len(np.unique(values))
    unnamed = fold(header) in ("", "unnamed: 0", "#", "index", "id", "rownames")
    if first and unnamed and distinct == len(values) and (values == values.round()).all():
        return "it numbers or names the rows"
    if column.levels and (distinct > _MOST_LEVELS or distinct > max(10, len(values) / 2)):
        return f"it is text with {distinct:,} values (problem.categorical keeps it)"
    return None


def _restrict(column: Column, keep: Array) -> None:
    column.values = column.values[keep]
    if column.levels:
        known = ~np.isnan(column.values)
        left, column.values[known] = np.unique(column.values[known], return_inverse=True)
        column.levels = [column.levels[int(level)] for level in left]
