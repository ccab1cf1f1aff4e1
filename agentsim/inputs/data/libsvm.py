"""LIBSVM's sparse text format: a label, then `index:value` for each entry that is not zero."""

import math
import re

import numpy as np

from agentsim.problems.problem import Shard
from agentsim.support import limits
from agentsim.support.errors import InputError

_ROW = re.compile(r"(?m)^[ \t]*[-+]?[\d.eE,+-]+[ \t]+(qid:\d+[ \t]+)?\d+:[-+]?[\d.]\S*(\s|$)")


def looks_like(text: str) -> bool:
    lines = [line for line in text[:100_000].split("\n")[:20] if line.strip()[:1] not in "#"]
    rows = [line for line in lines if _ROW.match(line) or len(line.split()) == 1]
    sparse = [line for line in rows if _ROW.match(line)]
    plain = any(":" not in word for line in sparse[:1] for word in line.split("#")[0].split()[1:-1])
    return bool(sparse) and len(rows) > len(lines) / 2 and not plain


def parse(text: str) -> tuple[Shard, list[str]]:
    """The rows, and the features' names. Indices start at 1 unless a 0 occurs."""
    limits.check(text.count(":"), limits.TABLE_CELLS, "entries", "Save the data as .npz.")
    labels: list[float] = []
    rows: list[int] = []
    columns: list[int] = []
    values: list[float] = []
    for line, content in enumerate(text.split("\n"), 1):
        words = [word for word in content.partition("#")[0].split() if not word.startswith("qid:")]
        if not words:
            continue
        try:
            entries = {int(i): float(v) for i, v in (word.split(":") for word in words[1:])}
            labels.append(float(words[0]))
        except ValueError:
            raise InputError(f"line {line} is not 'label index:value ...'. Correct it.") from None
        finite = all(map(math.isfinite, [labels[-1], *entries.values()]))
        if len(entries) < len(words) - 1 or min(entries, default=0) < 0 or not finite:
            raise InputError(
                f"line {line} has a repeated or negative index, or a value that is not finite. "
                "Correct it."
            )
        remedy = f"Renumber the indices; see line {line}."
        limits.check(max(entries, default=0), limits.FEATURES, "features", remedy)
        rows += [len(labels) - 1] * len(entries)
        columns += entries
        values += entries.values()
    first = min(1, *columns)
    width = max(columns) + 1 - first
    limits.check(len(labels) * width, limits.DATA_VALUES, "values, held densely,")
    features = np.zeros((len(labels), width))
    features[rows, np.array(columns) - first] = values
    return Shard(features, np.array(labels)), [str(j + first) for j in range(width)]
