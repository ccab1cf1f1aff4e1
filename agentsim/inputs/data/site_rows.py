"""One site's file, read and made into the features that all sites have agreed on."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from agentsim.inputs import arrays
from agentsim.inputs.data import array_data, leaf, libsvm, targets
from agentsim.inputs.data.features import (
    Pooled,
    as_features,
    drop_gaps,
    names_of,
    recode,
    why_left_out,
)
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.data.layout import Layout, Offered, Outline, common, with_levels
from agentsim.inputs.data.site_files import SiteFile
from agentsim.inputs.data.source import open_data, pooled_of
from agentsim.inputs.data.table import Column, Table
from agentsim.problems import rows
from agentsim.problems.preparation import Source
from agentsim.support import log
from agentsim.support.errors import InputError, blame, count, listing
from agentsim.support.names import find_column, fold


class SiteRows:
    def __init__(self, file: SiteFile, keys: TableKeys, *, is_private: bool = False) -> None:
        self.file, self.keys, self.is_private = file, keys, is_private
        self.where = file.path if file.user is None else f"{file.path}, user {file.user!r}"
        self.found: Table | Pooled
        self.libsvm_text: str | None = None
        with blame(self.where):
            self.found = self._read()
            self.outline = self._outline()

    def levels(self, layout: Layout) -> list[list[str]]:
        """Of the target, and then of each column, in the rows that will be used."""
        with log.collect(quiet=True), blame(self.where):
            return [column.levels or [] for column in self._columns(layout)]

    def pooled(self, layout: Layout) -> Pooled:
        with blame(self.where):
            target, *columns = own = self._columns(layout)
            for column, source in zip(own, [layout.target, *layout.columns], strict=True):
                if source.levels is not None and recode(column, source.levels):
                    raise InputError(f"{source.name!r} has a level that the run does not know.")
            if isinstance(self.found, Table):
                features, names = as_features(columns, len(target.values), self.keys.intercept)
                return Pooled(features, names, target, used_keys=TableKeys._fields, columns=columns)
            found = replace(self.found, target=target)
            if self.libsvm_text and layout.indices:
                like = list(map(str, range(layout.indices[0], layout.indices[1] + 1)))
                (found.features, _), found.names = libsvm.parse(self.libsvm_text, like)
            if not found.image:
                found.features = (sparse.csr_array if layout.is_sparse else arrays.dense)(
                    found.features
                )
            return found

    def _read(self) -> Table | Pooled:
        if self.file.user is not None:
            return array_data.pooled(leaf.arrays_of(Path(self.file.path), self.file.user), None)
        found, name = open_data(self.file.path, self.keys)
        if isinstance(found, Table):
            log.note(f"{name}: read as {found.form}: {count(len(found.lines), 'row')}.")
            return found
        self.libsvm_text = found if isinstance(found, str) else None
        pooled = pooled_of(found, name, self.keys)
        if pooled.is_sharded:
            raise InputError("it holds the shards of several agents. Give each site its own rows.")
        return pooled

    def _outline(self) -> Outline:
        found = self.found
        if isinstance(found, Table):
            return self._of_table(found)
        target = Offered(found.target.name, bool(found.target.levels))
        is_sparse = rows.is_sparse(found.features)
        if self.libsvm_text:
            indices = int(found.names[0]), int(found.names[-1])
            return Outline("LIBSVM text", target, [], [], indices, is_sparse)
        shape = " x ".join(map(str, found.image or found.features.shape[-1:]))
        kind = "bytes" if found.features.dtype == np.uint8 else "numbers"
        return Outline(f"rows of {shape} {kind}", target, [], [], None, is_sparse)

    def _of_table(self, table: Table) -> Outline:
        keys = self.keys
        last = max(set(range(len(table.names))) - set(table.index), default=0)
        at = (
            last if keys.target is None else find_column(table.names, keys.target, "problem.target")
        )
        named_as_text = _places(table, keys.categorical)
        kept = named_as_text | _places(table, keys.keep)
        target = table.column(at, as_text=at in named_as_text)
        offered = sorted(set(range(len(table.names))) - {at} - _places(table, keys.ignore))
        columns, self.places, names = [], {fold(target.name): at}, names_of(table)
        for j in offered:
            column = table.column(j, as_text=j in named_as_text or j in table.categorical)
            is_empty = bool(np.isnan(column.values).all())
            is_useless = (
                j not in kept and not is_empty and self._is_useless(table, j, column, target)
            )
            name = names[j]
            if self.places.setdefault(fold(name), j) != j:
                raise InputError(f"several columns are named {name!r}. Rename one.")
            columns.append(Offered(name, None if is_empty else bool(column.levels), is_useless))
        is_guessed = keys.target is None and table.headed
        if is_guessed and (doubt := targets.doubt(target, [each.name for each in columns])):
            log.warn(f"{table.file}: {doubt}")
        return Outline("a table", Offered(target.name, bool(target.levels)), columns, names)

    def _is_useless(self, table: Table, j: int, column: Column, target: Column) -> bool:
        if self.is_private and len(column.levels or ()) > max(2, 0.8 * len(column.values)):
            return True
        return why_left_out(table, j, column, target, is_alone=len(table.names) == 2) is not None

    def _columns(self, layout: Layout) -> list[Column]:
        """The target, and then the layout's columns, without the rows that have gaps."""
        table = self.found
        if not isinstance(table, Table):
            return [replace(table.target, values=table.target.values.copy())]
        target, *columns = (self._column(table, each) for each in [layout.target, *layout.columns])
        fill_missing = self.keys.missing == "mean"
        drop_gaps([target], columns, fill_missing, lambda text: log.note(f"{table.file}: {text}"))
        return [target, *columns]

    def _column(self, table: Table, source: Source) -> Column:
        column = table.column(self.places[fold(source.name)], as_text=source.levels is not None)
        return replace(column, name=source.name)


def joined(files: list[SiteFile], keys: TableKeys) -> Pooled:
    """The rows of all sites, one site after another."""
    if keys.split_column is not None:
        raise InputError("each file is a site already. Remove problem.split_column.")
    sites = [SiteRows(file, keys) for file in files]
    names = [file.name for file in files]
    layout = common([site.outline for site in sites], names, keys, are_private=False)
    layout = with_levels(layout, [site.levels(layout) for site in sites])
    say_what_is_fitted(layout, keys)
    parts = [site.pooled(layout) for site in sites]
    target, *columns = map(_end_to_end, zip(*([p.target, *p.columns] for p in parts), strict=True))
    owner = np.repeat(np.arange(len(parts)), [len(part.target.values) for part in parts])
    return replace(
        parts[0],
        features=rows.stacked([part.features for part in parts]),
        target=target,
        columns=columns,
        site=Column("site", owner.astype(float), names),
        sites_are_in_order=True,
    )


def say_what_is_fitted(layout: Layout, keys: TableKeys) -> None:
    if layout.columns and keys.target is None:
        log.note(f"The target is the last column, {layout.target.name!r} (see problem.target).")
    for source in layout.columns:
        if source.levels:
            made = count(len(source.levels) - keys.intercept, "0/1 column")
            log.note(f"The text column {source.name!r} ({listing(source.levels)}) became {made}.")


def _places(table: Table, named: Sequence[str | int]) -> set[int]:
    """A site need not have every column that a key names."""
    names = names_of(table)
    own = set(map(fold, names))
    present = [name for name in named if isinstance(name, int) or fold(name) in own]
    return {find_column(names, name, "problem") for name in present}


def _end_to_end(parts: Sequence[Column]) -> Column:
    return replace(parts[0], values=np.concatenate([part.values for part in parts]))
