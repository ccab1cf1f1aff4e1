"""Named arrays from NumPy, SciPy, MATLAB and Matrix Market files. Nothing is unpickled."""

import io
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np
from scipy import sparse

from agentsim.inputs.files import Content, read_content
from agentsim.support import limits
from agentsim.support.errors import InputError, blame, suggest
from agentsim.support.types import Array, Sparse

Arrays = dict[str, Array | Sparse]
"""By name. The one array of an `.npy` file, or of a sparse matrix's, has the name ''."""


def read_arrays(path: Path) -> Arrays:
    return arrays_of(read_content(path))


def arrays_of(content: Content) -> Arrays:
    with blame(content.path):
        try:
            return _matlab(content.data) if content.kind == "matlab" else _numpy(content.data)
        except (InputError, MemoryError):
            raise
        except Exception:  # NumPy, SciPy and zipfile raise errors of many kinds
            if content.kind == "matlab":
                raise InputError("not a readable MATLAB file. Use save(..., '-v7').") from None
            raise InputError("not a readable NumPy file. Write it with numpy.savez.") from None


def is_matrix_market(text: str) -> bool:
    return text[:4096].lstrip().lower().startswith("%%matrixmarket")


def matrix_market(text: str) -> Array | Sparse:
    from scipy.io import mminfo, mmread

    data = (text.strip() + "\n").encode()
    try:
        rows, columns, entries, *_ = mminfo(io.BytesIO(data))
        limits.check(max(rows, columns), limits.AGENTS, "agents")
        limits.check(entries, limits.TABLE_CELLS, "matrix entries")
        return mmread(io.BytesIO(data), spmatrix=False)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"not valid Matrix Market: {error}") from None


def dense(array: Sparse) -> Array:
    if not sparse.issparse(array):
        return np.asarray(array)
    limits.check(math.prod(array.shape), limits.DATA_VALUES, "values, held densely,")
    return np.asarray(array.toarray())


def numeric(arrays: Mapping[str, Array | Sparse], name: str) -> Array:
    """One of a file's arrays, as finite floats."""
    if name not in arrays:
        raise InputError(f"there is no array named {name!r}. {suggest(name, arrays)}")
    array = dense(arrays[name])
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        which = f"array {name!r}" if name else "the array"
        raise InputError(f"{which} must hold finite real numbers only.")
    return np.ascontiguousarray(array, dtype=float)


def _numpy(data: bytes) -> Arrays:
    if data.startswith(b"\x93NUMPY"):
        return {"": _npy(io.BytesIO(data), len(data))}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        limits.check(size, limits.ARRAY_BYTES, "bytes of arrays")
        arrays: Arrays = {
            member.filename.removesuffix(".npy"): _npy(archive.open(member), size)
            for member in archive.infolist()
        }
    if not {"format", "shape", "data"} <= arrays.keys() or arrays["format"].dtype.kind not in "SU":
        return arrays
    limits.check(int(arrays["shape"].max()), limits.DATA_VALUES, "rows or columns")
    return {"": _checked(sparse.load_npz(io.BytesIO(data)))}


def _npy(file: IO[bytes], available: int) -> Array:
    npy = np.lib.format
    version = npy.read_magic(file)
    header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded. Save plain arrays.")
    if math.prod(shape) * dtype.itemsize > available:
        raise InputError(f"an array claims the shape {shape}, more than the file holds.")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _matlab(data: bytes) -> Arrays:
    """A struct's fields and a cell array's cells count as arrays of their own."""
    from scipy.io import loadmat, whosmat

    listed = whosmat(io.BytesIO(data))
    entries = sum(math.prod(shape) for _, shape, kind in listed if kind != "sparse")
    limits.check(entries, limits.DATA_VALUES, "matrix entries", "Save it as sparse.")
    variables, arrays = loadmat(io.BytesIO(data)), Arrays()

    def take(name: str, value: Array | Sparse) -> None:
        if sparse.issparse(value):
            arrays[name] = _checked(value)
        elif value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                take(f"{name}.{field}", value[field].item())
        elif value.dtype == object:
            for position, cell in enumerate(value.ravel(order="F"), 1):
                take(f"{name}{{{position}}}", cell)
        elif value.dtype.kind in "biufc":
            arrays[name] = value

    for name, _, _ in listed:
        take(name, variables[name])
    return arrays


def _checked(matrix: Sparse) -> Sparse:
    """SciPy trusts the indices that it is given, and would read past its arrays."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return sparse.coo_array(matrix)
