"""`metrics.csv`: the usual columns, and behind them any that the run adds as it goes."""

import csv
import itertools
import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from agentsim.coordinator.metrics import COLUMNS, Columns, Metrics
from agentsim.coordinator.scores import Numbers
from agentsim.storage import places
from agentsim.support import writing
from agentsim.support.errors import InputError

METRICS = "metrics.csv"


def header(more: list[str]) -> bytes:
    return writing.csv_text([[*COLUMNS, *more]]).encode()


def line(metrics: Metrics, names: list[str], more: Numbers) -> bytes:
    cells = (*metrics.cells(), *[more.get(name, math.nan) for name in names])
    return (_template(len(cells)) % cells).replace("nan", "").encode()


@cache
def _template(cells: int) -> str:
    """Filling it in is twice as fast as joining the cells."""
    return ",".join(["%s"] * cells) + "\n"


def further_names(path: Path) -> list[str]:
    with path.open("rb") as file:
        return _names(file.readline())[len(COLUMNS) :]


def widen(path: Path, names: list[str], new: int) -> None:
    """Write the file again, with the last so many of these further columns added and empty."""
    with writing.disk_errors(path), path.open("rb") as file:
        file.readline()
        rows = (row[:-1] + b"," * new + b"\n" for row in file)
        writing.write(path, itertools.chain([header(names)], rows))


def length_up_to(path: Path, round: int, noted: int) -> int:
    """The bytes up to this round's row. They are as `noted` then, unless columns came since."""
    if not (round and path.is_file() and further_names(path)):
        return noted if round else 0
    with path.open("rb") as file:
        for row in iter(file.readline, b""):
            if row.startswith(b"%d," % round) and row.endswith(b"\n"):
                return file.tell()
    return path.stat().st_size + 1


def metric_rows(folder: Path) -> Iterator[Columns]:
    """In blocks of rows, so that a long run is never in memory at once."""
    path = folder / METRICS
    if not path.is_file():
        raise InputError(f"{path} is missing. Restore it from a copy, or run again.")
    with places.damage(path), path.open(encoding="utf-8-sig") as file:
        names = _names(file.readline().encode())
        if lacking := [name for name in COLUMNS if name not in names]:
            raise KeyError(lacking[0])
        while lines := list(itertools.islice(file, 4096)):
            whole = "".join(line for line in lines if line.endswith("\n"))
            if filled := re.sub(r",(?=[,\n])", ",nan", whole).splitlines():
                yield dict(zip(names, np.loadtxt(filled, delimiter=",", ndmin=2).T, strict=True))


def _names(first_line: bytes) -> list[str]:
    cells = next(csv.reader([first_line.decode("utf-8-sig").rstrip("\r\n")]))
    return [re.sub(r"^'(?=\s*[=+@-])", "", cell) for cell in cells]
