"""The keys of `[problem]` that say how to read a table."""

from collections.abc import Sequence
from typing import NamedTuple


class TableKeys(NamedTuple):
    target: str | int | None
    split_column: str | int | None
    ignore: Sequence[str | int]
    keep: Sequence[str | int]
    categorical: Sequence[str | int]
    missing: str
    missing_values: Sequence[str | float]
    header: bool | None
    skip_lines: int | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    intercept: bool
