"""A delimited table as named columns of numbers or text."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.delimited import Rows, skip_title, split_rows
from agentsim.inputs.numerals import decimal_mark, is_number, number
from agentsim.support import limits, log
from agentsim.support.errors import InputError, suggest
from agentsim.support.names import fold
from agentsim.support.types import Array

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "?", "-", "--", ".", "<na>", "\u2013", "\u2014"}


@dataclass
class Column:
    name: str
    values: Array
    """NaN where a cell is missing. For text, the position of the cell in `levels`."""
    levels: list[str] | None = None


@dataclass
class Table:
    file: str
    names: list[str]
    rows: Rows
    decimal: str
    missing: set[str]

    def find(self, name: str | int, key: str) -> int:
        """A column by its name in any case and spacing, or by its number from 1 (-1 is last)."""
        if isinstance(name, str):
            exact = [j for j, other in enumerate(self.names) if other == name.strip()]
            found = exact or [j for j, other in enumerate(self.names) if fold(other) == fold(name)]
            if len(found) > 1:
                raise InputError(f"{key}: several columns are named {name!r}. Give its number.")
            if not found:
                raise InputError(f"{key}: no column is named {name!r}. {suggest(name, self.names)}")
            return found[0]
        if not 1 <= abs(name) <= len(self.names):
            raise InputError(f"{key}: there is no column {name}; count 1 to {len(self.names)}.")
        return name - 1 if name > 0 else len(self.names) + name

    def column(self, index: int, *, as_text: bool = False) -> Column:
        name, cells = self.names[index], [row[index] for row in self.rows.cells]
        if self.decimal == "." and not as_text and self.missing == MISSING:
            with suppress(ValueError):  # the usual case, at NumPy's speed
                values = np.array(cells, dtype=float)
                if np.isfinite(values).all() and "_" not in "".join(cells):
                    return Column(name, values)
        present = Counter(cell for cell in cells if fold(cell) not in self.missing)
        parsed = {cell: number(cell, self.decimal) for cell in present}
        words = [cell for cell, value in parsed.items() if value is None]
        if not as_text and not words:
            return Column(name, np.array([parsed.get(cell) for cell in cells], dtype=float))
        if not as_text and sum(present[word] for word in words) < present.total() / 2:
            raise InputError(
                f"line {self.rows.lines[cells.index(words[0])]}: {words[0][:40]!r} is not a "
                f"number, as the rest of column {name!r} is. Correct it, or use "
                "problem.missing_values, problem.categorical or problem.ignore."
            )
        # `Male`, `male ` and `MALE` are one level, and so are 1 and 1.0.
        identity = {cell: fold(cell) if words else parsed[cell] for cell in present}
        spelling = {identity[cell]: cell for cell in reversed(present)}
        order = {level: j for j, level in enumerate(sorted(spelling))}  # type: ignore[type-var]
        codes = [order[identity[cell]] if cell in identity else np.nan for cell in cells]
        return Column(name, np.array(codes, dtype=float), [spelling[level] for level in order])


def read_table(text: str, file: str, keys: TableKeys) -> Table:
    skip_lines, header = keys.skip_lines, keys.header
    if skip_lines:
        text = "\n" * skip_lines + "".join(text.split("\n", skip_lines)[skip_lines:])
    rows = split_rows(text, keys.delimiter)
    if skip_lines is None:
        skip_title(rows, file)
    missing = MISSING | {fold(str(value)) for value in keys.missing_values}
    if header is None:
        header = _has_header(rows.cells, missing, keys.target)
        if not header:
            log.note(f"{file}: no header, so the columns are named 1, 2, ... (see problem.header).")
    names = rows.cells[0] if header else [str(j + 1) for j in range(len(rows.cells[0]))]
    rows.skip(int(header))
    while rows.cells and _is_total(rows.cells):
        log.note(f"{file}: left out line {rows.lines.pop()}, which holds totals.")
        rows.cells.pop()
    if not rows.cells:
        raise InputError("the table has a header but no rows.")
    if all(len(row) == len(names) + 1 and row[-1] for row in rows.cells):
        names = ["", *names]  # R leaves the row names' column out of the header
    while len(names) > 1 and not (header and names[-1]):
        if any(any(row[len(names) - 1 :]) for row in rows.cells):
            break
        names = names[:-1]  # a spreadsheet's trailing delimiters
    if len(names) < 2:
        raise InputError("the table has one column only. Set problem.delimiter if it has more.")
    limits.check(len(names), limits.FEATURES, "columns")
    for line, row in zip(rows.lines, rows.cells, strict=True):
        if len(row) < len(names) or any(row[len(names) :]):
            raise InputError(
                f"line {line} has {len(row)} cells where the table has {len(names)}. Correct the "
                "line, or set problem.delimiter or problem.skip_lines."
            )
    remedy = 'Set problem.decimal to "." or ",".'
    decimal = keys.decimal or decimal_mark(
        zip(rows.lines, rows.cells, strict=True), rows.delimiter, remedy
    )
    return Table(file, names, rows, decimal, missing)


def _is_total(cells: list[list[str]]) -> bool:
    """A spreadsheet's last row, unless its label is one of the column's usual values."""
    label = cells[-1][0]
    named = fold(label).rstrip(":") in ("total", "totals", "grand total", "sum", "mean", "average")
    return named and all(row[0] != label for row in cells[:-1])


def _has_header(cells: list[list[str]], missing: set[str], target: str | int | None) -> bool:
    first, body = cells[0], cells[1:200]
    if isinstance(target, str) and not target.isdigit() and fold(target) in map(fold, first):
        return True
    if len(first) > 2 and [c for c in first if c] == list(map(str, range(sum(map(bool, first))))):
        return True  # a data frame's default names
    recurs = False
    for j, name in enumerate(first):
        below = [row[j] for row in body if j < len(row) and fold(row[j]) not in missing]
        if fold(name) not in missing and not is_number(name):
            if sum(map(is_number, below)) > len(below) / 2:
                return True
            recurs = recurs or name in below
    return not recurs and not any(map(is_number, first))
