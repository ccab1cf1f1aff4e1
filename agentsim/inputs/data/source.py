"""From what a user gives as `problem.data` to rows of features and targets."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from agentsim.inputs import arrays, frames
from agentsim.inputs.data import array_data, libsvm, table
from agentsim.inputs.data.features import Pooled, encode
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.files import read_content, suffix
from agentsim.inputs.signatures import not_read
from agentsim.inputs.workbooks import read_sheet
from agentsim.support import log
from agentsim.support.errors import InputError, count
from agentsim.support.types import Own

_UNREAD = (
    (r"(?im)^@relation\b", "an ARFF file"),
    (r'\A\s*(\[\s*[\[{]|\{\s*")', "JSON"),
    (r"\A\s*<\?xml", "XML"),
    (r"(?i)\A\s*%%matrixmarket", "a Matrix Market file"),
)


def read_data(data: Own, keys: TableKeys) -> Pooled:
    if not isinstance(data, str):
        return _from_arrays(given_arrays(data), None, keys)
    path = Path(data)
    content, name = read_content(path), path.name
    if content.kind == "workbook":
        rows = read_sheet(content, keys.sheet, "problem.sheet")
        return encode(table.from_rows(rows, name, keys), keys)
    if content.kind == "parquet":
        frame = frames.from_parquet(content.data)
        return encode(table.from_frame(frame, name, "Parquet", keys), keys)
    if content.kind != "text" or suffix(path) in (".npz", ".npy"):
        return _from_arrays(arrays.arrays_of(content), name, keys)
    text = content.text(keys.encoding, setting="problem.encoding")
    for signature, what in _UNREAD:
        if re.search(signature, text[:20_000]):
            raise not_read(what, "Save the table as CSV.")
    if not libsvm.looks_like(text):
        return encode(table.from_text(text, name, keys), keys)
    (features, targets), names = libsvm.parse(text)
    log.note(
        f"{name}: read as LIBSVM: {count(len(targets), 'row')}, {count(len(names), 'feature')}."
    )
    return Pooled(features, names, table.Column("label", targets))


def given_arrays(data: Own) -> arrays.Arrays:
    """The arrays of a data frame, of a pair (features, targets), or of a mapping with those
    names. A run folder stores them, and they read back to the same problem."""
    if frames.is_data_frame(data):
        return frames.from_data_frame(data).to_arrays()
    try:
        if _is_list_of_shards(data):
            return _joined(data)
        features, targets = (data["features"], data["targets"]) if hasattr(data, "keys") else data
        if frames.is_data_frame(features) and np.asarray(features).dtype.kind not in "biuf":
            return given_arrays(features.assign(**{"the target": np.ravel(targets)}))
        labels = np.asarray(targets)
        if labels.dtype == object and all(isinstance(label, str) for label in labels.ravel()):
            labels = labels.astype(str)
        return {"features": arrays.dense(features), "targets": labels}
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "expected a file's name, a data frame, the arrays (features, targets), or a list "
            "with such a pair for each agent."
        ) from None


def _is_list_of_shards(data: Own) -> bool:
    return isinstance(data, list) and all(
        isinstance(pair, list)
        and len(pair) == 2
        and np.ndim(pair[0]) == 2
        and np.shape(pair[1])[1:] in ((), (1,))
        for pair in data
    )


def _joined(shards: list[list[Own]]) -> arrays.Arrays:
    for k, (features, targets) in enumerate(shards):
        rows, width = np.shape(features)
        if not rows or rows != np.size(targets) or width != np.shape(shards[0][0])[1]:
            raise InputError(
                f"agent {k} has features shaped {(rows, width)} and {np.size(targets):,} targets. "
                "Each needs a row or more, a target for each row, and the features of agent 0."
            )
    features = np.concatenate([arrays.dense(features) for features, _ in shards])
    whole = given_arrays((features, np.concatenate([np.ravel(t) for _, t in shards])))
    return whole | {array_data.SHARD_ROWS: np.array([np.size(targets) for _, targets in shards])}


def _from_arrays(found: arrays.Arrays, file: str | None, keys: TableKeys) -> Pooled:
    if frame := frames.from_arrays(found):
        return encode(table.from_frame(frame, file or "problem.data", "a data frame", keys), keys)
    only = next(iter(found.values())) if len(found) == 1 else np.empty(0)
    if only.ndim != 2 or only.dtype.kind not in "biuf":
        return array_data.pooled(found, file)
    columns = list(arrays.dense(only).astype(float).T)
    frame = frames.Frame([str(j + 1) for j in range(len(columns))], columns, [])
    form = "a table with the columns 1, 2, ..."
    return encode(replace(table.from_frame(frame, file or "", form, keys), headed=False), keys)
