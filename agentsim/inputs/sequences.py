"""Sequences from files and arrays."""

import os
from pathlib import Path

import numpy as np
from scipy import sparse

from agentsim.inputs.files import numeric, read_arrays
from agentsim.mixing.sequence import FORMAT, MixingSequence
from agentsim.support import limits
from agentsim.support.errors import InputError, blame
from agentsim.support.types import Array, Sparse
from agentsim.support.version import check_format


def load_sequence(file: str | os.PathLike[str]) -> MixingSequence:
    """From an `.npz` file. Whether it fits a graph is checked when a scenario uses it."""
    path = Path(file)
    arrays = read_arrays(path)
    check_format(arrays["format"].tolist() if "format" in arrays else 1, FORMAT, path)
    rule = str(arrays.get("rule", "file"))
    with blame(path):
        if "indices" in arrays:
            return MixingSequence.of(rule, _from_entries(arrays))
        return from_array(numeric(arrays, "" if "" in arrays else "matrices"), rule)


def from_array(matrices: Array, rule: str = "file") -> MixingSequence:
    stack = matrices[None] if matrices.ndim == 2 else matrices
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        raise InputError(f"the matrices have shape {matrices.shape}; it must be tau x K x K.")
    limits.check(len(stack), limits.TAU, "matrices")
    return MixingSequence.of(rule, stack)


def _from_entries(arrays: dict[str, Array]) -> list[Sparse]:
    shape, indices, weights = (numeric(arrays, n) for n in ("shape", "indices", "weights"))
    try:
        tau, size, _ = map(int, shape)
        limits.check(tau, limits.TAU, "matrices")
        limits.check(size, limits.AGENTS, "agents")
        number, row, column = indices.astype(np.int64).T
        stack = sparse.csr_array((weights, (number * size + row, column)), shape=(tau * size, size))
        return [stack[j * size : (j + 1) * size] for j in range(max(1, tau))]
    except InputError:
        raise
    except (ValueError, TypeError):
        raise InputError("'indices' and 'weights' do not fit the shape. Save it again.") from None


def given_sequence(given: object) -> MixingSequence:
    if isinstance(given, str):
        return load_sequence(given)
    if isinstance(given, MixingSequence):
        return given
    try:
        matrices = np.asarray(given)
    except ValueError:
        raise InputError("the matrices differ in shape; each must be K x K.") from None
    return from_array(numeric({"matrices": matrices}, "matrices"))
