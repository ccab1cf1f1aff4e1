"""From a table's columns to features and targets. What is left out or filled in is logged."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from agentsim.inputs.data import targets
from agentsim.inputs.data.identifiers import UNNAMED, is_index, why_identifier
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.data.table import Column, Table
from agentsim.inputs.numerals import number
from agentsim.support import limits, log
from agentsim.support.errors import InputError, count, listing
from agentsim.support.names import find_column, fold
from agentsim.support.types import Array, Sparse

_MOST_LEVELS = 100


@dataclass
class Pooled:
    """All rows of a data set, before they are split."""

    features: Array | Sparse
    names: list[str]
    target: Column
    site: Column | None = None
    used_keys: tuple[str, ...] = ()
    """The names of the `TableKeys` that apply to this kind of source."""
    shard_rows: Array | None = None
    """How many rows each agent has, if the rows are listed one agent after another."""
    image: tuple[int, ...] = ()
    """The shape that a row had, if it was an image. Its pixels may still be bytes."""
    columns: list[Column] = field(default_factory=list)
    """The table's columns that the features were made from, if the source was a table."""
    test: "Pooled | None" = None
    """A separate test set, with the same features and the same levels of the target."""
    sites_are_in_order: bool = False
    """Whether the levels of `site` have been matched to the agents."""

    @property
    def is_sharded(self) -> bool:
        return self.features.ndim == 3 or self.shard_rows is not None

    @property
    def texts(self) -> list[Column]:
        return [column for column in self.columns if column.levels]

    def by_agent(self, rows: Array | Sparse) -> list[Array | Sparse]:
        """Each agent's part of the features or targets, for data that came already split."""
        if self.shard_rows is None:
            return list(rows)
        return [rows[start:end] for start, end in pairwise([0, *np.cumsum(self.shard_rows)])]


def encode(table: Table, keys: TableKeys) -> Pooled:
    """Choose a table's target and site, leave out useless columns, and make features of the
    rest."""
    target, site = keys.target, keys.split_column
    fill_missing = keys.missing == "mean"

    def note(message: str) -> None:
        log.note(f"{table.file}: {message}")

    def columns_in(key: str) -> set[int]:
        return {find_column(names_of(table), name, f"problem.{key}") for name in getattr(keys, key)}

    last = max(set(range(len(table.names))) - set(table.index), default=0)
    target_at = last if target is None else find_column(table.names, target, "problem.target")
    size = f"{count(len(table.lines), 'row')}, {count(len(table.names), 'column')}"
    guess = f"; the target is the last, {table.names[last]!r} (see problem.target)"
    note(f"read as {table.form}: {size}{guess if target is None else ''}.")
    site_at = None if site is None else find_column(table.names, site, "problem.split_column")
    unused = {target_at, site_at, *columns_in("ignore")}
    named_as_text = columns_in("categorical")
    kept = named_as_text | columns_in("keep")
    as_text = named_as_text.union(table.categorical)
    roles = [table.column(target_at, as_text=target_at in named_as_text)]
    site_column = None if site_at is None else table.column(site_at, as_text=True)
    if site_column:
        roles.append(site_column)

    columns = []
    offered = sorted(set(range(len(table.names))) - unused)
    for j in offered:
        column = table.column(j, as_text=j in as_text)
        reason = None
        if j not in kept:
            reason = why_left_out(table, j, column, roles[0], is_alone=len(offered) == 1)
        column.name = column.name or _unnamed(j)
        if reason:
            note(f"left out {column.name!r}: {reason}.")
        else:
            columns.append(column)

    if target is None and table.headed:
        features_named = [column.name for column in columns if column.name in table.names]
        if doubt := targets.doubt(roles[0], features_named):
            log.warn(f"{table.file}: {doubt}")
    drop_gaps(roles, columns, fill_missing, note)
    features, names = as_features(columns, len(roles[0].values), keys.intercept)
    for column in columns:
        if column.levels:
            width = len(column.levels) - 1 if keys.intercept else len(column.levels)
            made = count(width, "0/1 column")
            note(f"the text column {column.name!r} became {made}.")
        if absent := np.isnan(column.values).sum():
            note(f"filled {count(absent, 'missing cell')} of {column.name!r} with its mean.")
    return Pooled(
        features,
        names,
        target=roles[0],
        site=site_column,
        used_keys=TableKeys._fields,
        columns=columns,
    )


def names_of(table: Table) -> list[str]:
    """A column without a name is called what the notices call it."""
    return [name or _unnamed(j) for j, name in enumerate(table.names)]


def _unnamed(place: int) -> str:
    return f"column {place + 1}"


def why_left_out(
    table: Table, j: int, column: Column, target: Column, *, is_alone: bool
) -> str | None:
    """None for a column that is of use. One that `is_alone` is not taken for an identifier."""
    if (reason := _why_useless(column)) or is_alone:
        return reason
    if _is_index(table, j, column):
        return "it is a data frame's index (problem.keep keeps it)"
    name = column.name if table.headed else None
    # The codes of text are whole numbers too, but only its name can give it away.
    if column.levels and not (j == 0 and name is not None and fold(name) in UNNAMED):
        return None
    filled = ~(np.isnan(column.values) & np.isnan(target.values))
    reason = why_identifier(name, column.values[filled], target.values[filled], first=j == 0)
    return reason and f"{reason} (problem.keep keeps it)"


def level_identity(level: str) -> str | float:
    """`Male` and `MALE` are one level, and so are 1 and 1.0."""
    return fold(level) if (value := number(level, ".")) is None else value


def encode_like(training: Pooled, table: Table, keys: TableKeys) -> Pooled:
    """Encode a test set's table with the columns and the levels of the training set."""

    def note(message: str) -> None:
        log.note(f"{table.file}: {message}")

    def alike(model: Column) -> Column:
        name = model.name.removeprefix("column ") if model.name not in table.names else model.name
        at = find_column(table.names, name, "a column of problem.data")
        column = table.column(at, as_text=bool(model.levels))
        if column.levels and not model.levels:
            raise InputError(f"the column {name!r} is text here, and numbers in problem.data.")
        return column

    note(f"read as {table.form}: {count(len(table.lines), 'row')} for testing.")
    target = alike(training.target)
    columns = [alike(column) for column in training.columns]
    drop_gaps([target], columns, keys.missing == "mean", note)
    for column, model in zip(columns, training.columns, strict=True):
        if model.levels and (unseen := recode(column, model.levels)):
            note(f"no training row has {column.name} = {listing(unseen)}; its 0/1 columns are 0.")
    features, _ = as_features(columns, len(target.values), keys.intercept)
    return Pooled(features, training.names, target)


def recode(column: Column, levels: list[str]) -> list[str]:
    """Renumber a text column in place by these levels. A value that is not among them becomes -1,
    and all such values are returned."""

    own = column.levels or []
    known = ~np.isnan(column.values)
    position = {level_identity(level): j for j, level in enumerate(levels)}
    codes = np.array([position.get(level_identity(level), -1) for level in own])
    column.values[known] = codes[column.values[known].astype(int)]
    column.levels = levels
    return [level for level, code in zip(own, codes, strict=True) if code < 0]


def drop_gaps(
    roles: list[Column], columns: list[Column], fill_missing: bool, note: Callable[[str], None]
) -> None:
    """Leave out the rows that lack a target or a site, or a feature that will not be filled in."""
    required = roles if fill_missing else roles + columns
    gaps = [column for column in required if np.isnan(column.values).any()]
    if not gaps:
        return
    keep = ~np.any([np.isnan(column.values) for column in gaps], axis=0)
    where = listing(repr(column.name) for column in gaps)
    hint = "" if fill_missing else ' (problem.missing = "mean" fills features in)'
    if not keep.any():
        raise InputError(f"every row has a missing value, in {where}{hint}.")
    note(f"left out {np.sum(~keep):,} of {len(keep):,} rows for missing {where}{hint}.")
    for column in roles + columns:
        _keep_rows(column, keep)


def as_features(columns: list[Column], rows: int, intercept: bool) -> tuple[Array, list[str]]:
    """The matrix of features, and their names. A missing cell stays NaN."""
    width = sum(len(column.levels) if column.levels else 1 for column in columns)
    limits.check(width * rows, limits.DATA_VALUES, "values", "Use problem.ignore.")
    blocks = [np.empty((rows, 0))]
    names = []
    for column in columns:
        values = column.values[:, None]
        if column.levels is None:
            blocks.append(values)
            names.append(column.name)
        else:
            # The intercept stands for the first level; with all of them it would be redundant.
            levels = np.arange(1 if intercept else 0, len(column.levels))
            blocks.append(np.where(np.isnan(values), np.nan, values == levels))
            names += [f"{column.name}={column.levels[j]}" for j in levels]
    return np.hstack(blocks), names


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


def unseen_class(label: str) -> InputError:
    return InputError(
        f"the test set has the class {label!r}, which no training row has. Correct or remove it."
    )


def _is_index(table: Table, j: int, column: Column) -> bool:
    if j in table.index:
        return True
    return table.headed and not column.levels and is_index(column.name, column.values, first=j == 0)


def _why_useless(column: Column) -> str | None:
    values = column.values[~np.isnan(column.values)]
    if not len(values):
        return "it is empty"
    distinct = len(np.unique(values))
    if column.levels and (distinct > _MOST_LEVELS or distinct > max(10, len(values) / 2)):
        return f"it is text with {distinct:,} values (problem.categorical keeps it)"
    return None


def _keep_rows(column: Column, keep: Array) -> None:
    """Keep only the marked rows of a column, and only the levels that still occur."""
    column.values = column.values[keep]
    if column.levels:
        known = ~np.isnan(column.values)
        left, column.values[known] = np.unique(column.values[known], return_inverse=True)
        column.levels = [column.levels[int(level)] for level in left]
