"""Delimited text as people and spreadsheets save it: data sets, edge lists, matrices, traces."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from unicodedata import normalize

from agentsim.support import limits, log
from agentsim.support.errors import InputError, count

WHITESPACE = " "
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_SAMPLE = 200


@dataclass
class Rows:
    """Trimmed cells, with the line each row starts on. Blank rows and comments are gone."""

    cells: list[list[str]]
    lines: list[int]
    delimiter: str

    def skip(self, rows: int) -> None:
        del self.cells[:rows], self.lines[:rows]


def split_rows(text: str, delimiter: str | None = None) -> Rows:
    if hint := re.match(r'"?sep=(.)"?[;,\t]*\n', text):  # Excel's way of naming the delimiter
        delimiter, text = delimiter or hint[1], text[hint.end() - 1 :]
    text = normalize("NFC", text)
    sample = text[: 2**20]
    delimiter = delimiter or max(_DELIMITERS, key=lambda d: _fit(sample, d))
    if delimiter == WHITESPACE:
        words = (len(text[i : i + 2**20].split()) for i in range(0, len(text), 2**20))
        cells = next((n for n in itertools.accumulate(words) if n > limits.TABLE_CELLS), 0)
    else:
        cells = text.count(delimiter)
    limits.check(cells, limits.TABLE_CELLS, "cells", "Use a part, or save the numbers as .npz.")
    rows = Rows([], [], delimiter)
    for line, row in _parse(text, delimiter):
        rows.lines.append(line)
        rows.cells.append(row)
    if not rows.cells:
        raise InputError("the file has no rows.")
    _drop_comments(rows)
    return rows


def skip_title(rows: Rows, name: str) -> None:
    """Pass over lines above the table: those much narrower than its usual row."""
    width = _usual([_filled(row) for row in rows.cells[:_SAMPLE]])
    full = _usual([len(row) for row in rows.cells[:_SAMPLE]])

    def is_title(row: list[str]) -> bool:
        words = any(re.search(r"[^\W\d]{2}", cell) for cell in row)
        ragged = rows.delimiter == WHITESPACE and len(row) not in (full, full - 1)
        narrow = _filled(row) <= max(1, width // 2) and (len(row) < full or not any(row[2:]))
        return words and width > 1 and bool(row[0]) and (ragged or narrow)

    title = len(list(itertools.takewhile(is_title, rows.cells[:-1][:20])))
    if title:
        log.note(f"{name}: skipped {count(title, 'title line')} above line {rows.lines[title]}.")
        rows.skip(title)


def _parse(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == WHITESPACE:
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if delimiter == WHITESPACE and cells and not cells[-1]:
                cells.pop()
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} has an endless cell. Is a quotation mark open?") from None


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith(("#", "%", "//")) and not re.match(r"#(N/A|[A-Z/0]+[!?])$", row[0])


def _drop_comments(rows: Rows) -> None:
    """A row such as `#12,3.5` or `% fat,price` only looks like a comment: it has the table's
    width and its own delimiter, and stays."""
    plain = [len(row) for row in rows.cells[: 10 * _SAMPLE] if not _is_comment(row)]
    width = _usual(plain or [len(rows.cells[-1])])
    marked = rows.delimiter not in (WHITESPACE, "\t")
    keep = [
        not _is_comment(row) or (len(row) == width and (marked or not plain)) for row in rows.cells
    ]
    rows.cells = list(itertools.compress(rows.cells, keep))
    rows.lines = list(itertools.compress(rows.lines, keep))


def _fit(sample: str, delimiter: str) -> float:
    """How evenly a delimiter cuts the first rows. Earlier delimiters win ties, which keeps
    decimal commas and spaces in names from being taken for one."""
    try:
        rows = [row for _, row in itertools.islice(_parse(sample, delimiter), _SAMPLE)]
    except InputError:
        return 0.0
    rows = [row for row in rows if not _is_comment(row)] or rows
    if not rows:
        return 0.0
    if delimiter == "," and any(re.fullmatch(r"\d+ +[-+]?\d+", c) for c in rows[-1]):
        return 0.1  # decimal commas in a table cut by spaces
    widths = [len(row) for row in rows]
    cut = sum(width > 1 for width in widths) / len(rows)
    even = widths.count(_usual(widths)) / len(rows)
    return 0.0 if cut < 0.5 else 1.0 if min(cut, even) > 0.8 else (cut + even) / 2


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _usual(widths: list[int]) -> int:
    counts = Counter(widths)
    return max(counts, key=lambda width: (counts[width], width))
