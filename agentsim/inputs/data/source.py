"""From what a user gives as `problem.data` to rows of features and targets."""

from pathlib import Path

import numpy as np

from agentsim.inputs.data import libsvm
from agentsim.inputs.data.features import Pooled, encode
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.data.table import Column, read_table
from agentsim.inputs.files import numeric, read_arrays, read_text, suffix
from agentsim.support import limits
from agentsim.support.errors import InputError
from agentsim.support.types import Array, Own


def read_data(data: Own, keys: TableKeys) -> Pooled:
    if not isinstance(data, str):
        return _from_arrays(given_arrays(data))
    path = Path(data)
    if suffix(path) in (".npz", ".npy"):
        return _from_arrays(read_arrays(path))
    text = read_text(path, keys.encoding, setting="problem.encoding")
    if libsvm.looks_like(text):
        (features, targets), names = libsvm.parse(text)
        return Pooled(features, names, Column("label", targets))
    return encode(read_table(text, path.name, keys), keys)


def given_arrays(data: Own) -> dict[str, Array]:
    """The arrays of a pair (features, targets), or of a mapping with those names."""
    try:
        pair = (data["features"], data["targets"]) if hasattr(data, "keys") else data
        return dict(zip(("features", "targets"), map(np.asarray, pair), strict=True))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "expected a file's name, or the arrays (features, targets). For unequal shards, "
            "use a table and problem.split_column."
        ) from None


def _from_arrays(arrays: dict[str, Array]) -> Pooled:
    names = ("X", "y") if "X" in arrays else ("features", "targets")
    features, targets = (numeric(arrays, name) for name in names)
    if targets.shape == (*features.shape[:-1], 1):
        targets = targets[..., 0]
    if features.ndim not in (2, 3) or targets.shape != features.shape[:-1] or not features.size:
        raise InputError(
            f"features of shape {features.shape} and targets of shape {targets.shape} do not "
            "fit. Give K x N x M and K x N for shards, or N x M and N for rows to split."
        )
    limits.check(features.shape[-1], limits.FEATURES, "features")
    labels = [str(j + 1) for j in range(features.shape[-1])]
    return Pooled(features, labels, Column("targets", targets))
