"""From what a user gives as `problem.data` to rows of features and targets."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from agentsim.inputs import arrays, frames
from agentsim.inputs.data import array_data, idx, libsvm, table
from agentsim.inputs.data.features import Pooled, encode, encode_like, recode, unseen_class
from agentsim.inputs.data.given import given_arrays
from agentsim.inputs.data.keys import TableKeys
from agentsim.inputs.files import read_content, suffix
from agentsim.inputs.parquet import from_parquet
from agentsim.inputs.signatures import not_read, refuse_unread_text
from agentsim.inputs.workbooks import read_sheet
from agentsim.problems.preparation import numbered
from agentsim.support import limits, log
from agentsim.support.errors import InputError, count
from agentsim.support.names import find_column
from agentsim.support.types import UserObject

_UNREAD = (
    (r"(?im)^@relation\b", "an ARFF file"),
    (r'\A\s*(\[\s*[\[{]|\{\s*")', "JSON"),
    (r"\A\s*<\?xml", "XML"),
    (r"(?i)\A\s*%%matrixmarket", "a Matrix Market file"),
)


def read_data(data: UserObject, keys: TableKeys, *, with_test: bool = False) -> Pooled:
    """Read `problem.data`. With `with_test`, a test set in the same file is read too. A test set in
    a folder of IDX files is always read."""
    found, name = open_data(data, keys)
    if isinstance(found, table.Table):
        return encode(found, keys)
    return pooled_of(found, name, keys, with_test=with_test or _is_folder(data))


def pooled_of(
    found: arrays.Arrays | str, name: str | None, keys: TableKeys, *, with_test: bool = False
) -> Pooled:
    """From what `open_data` gave, if that is no table."""
    if isinstance(found, str):
        return _from_libsvm(found, name)
    if len(found) == 1 and arrays.stays_sparse(*found.values()):
        return _from_sparse_table(found, name, keys)
    test = array_data.for_testing(found) if with_test else {}
    pooled = array_data.pooled(found, name, tested=bool(test))
    if test:
        pooled.test = _matched(array_data.pooled(test, None), pooled)
        log.note(
            f"{name}: its {count(len(pooled.test.target.values), 'test row')} are the test set."
        )
    return pooled


def read_test(data: UserObject, keys: TableKeys, training: Pooled) -> Pooled:
    found, name = open_data(data, keys)
    if isinstance(found, table.Table) and training.columns:
        test = encode_like(training, found, keys)
    elif isinstance(found, table.Table) or (training.columns and isinstance(found, str)):
        raise InputError("it is not of the same form as problem.data. Save both alike.")
    elif isinstance(found, str):
        test = _from_libsvm(found, name, training.names)
    elif len(found) == 1 and arrays.stays_sparse(*found.values()):
        test = _from_sparse_table(found, name, keys)
    else:
        test = array_data.pooled(array_data.for_testing(found) or found, name)
    return _matched(test, training)


def _matched(test: Pooled, training: Pooled) -> Pooled:
    """Check that a test set fits the training set, and return it in the same form."""
    if test.features.ndim == 3:
        features = test.features.reshape(-1, test.features.shape[-1])
        test = Pooled(features, test.names, replace(test.target, values=test.target.values.ravel()))
    if _row_shape(test) != _row_shape(training):
        raise InputError(
            f"a test row has {_row_shape(test)} features, and a training row "
            f"{_row_shape(training)}. Make them alike."
        )
    if bool(test.target.levels) != bool(training.target.levels):
        raise InputError("one set's targets are text, and the other's numbers. Make them alike.")
    if (test.features.dtype == np.uint8) != (training.features.dtype == np.uint8):
        raise InputError("one set's pixels are bytes, and the other's are not. Make them alike.")
    if training.target.levels and (unseen := recode(test.target, training.target.levels)):
        raise unseen_class(unseen[0])
    hold = sparse.csr_array if sparse.issparse(training.features) else arrays.dense
    return replace(test, features=hold(test.features))


def _row_shape(pooled: Pooled) -> str:
    """The shape of one row, such as `20`, or `28 x 28` for an image."""
    return " x ".join(map(str, pooled.image or pooled.features.shape[-1:]))


def _is_folder(data: object) -> bool:
    return isinstance(data, str) and Path(data).is_dir()


def open_data(
    data: UserObject, keys: TableKeys
) -> tuple[table.Table | arrays.Arrays | str, str | None]:
    """The data as a table, as arrays or as LIBSVM text, and the name of their file if any."""
    if not isinstance(data, str):
        return _as_table(given_arrays(data), None, keys), None
    path = Path(data)
    if path.is_dir():
        return idx.of_folder(path), path.name
    content = read_content(path)
    name = path.name
    if content.kind == "idx":
        return idx.of_file(content), name
    if content.kind == "workbook":
        return table.from_rows(read_sheet(content, keys.sheet, "problem.sheet"), name, keys), name
    if content.kind == "parquet":
        return table.from_frame(from_parquet(content.data), name, "Parquet", keys), name
    if content.kind != "text" or suffix(path) in (".npz", ".npy"):
        return _as_table(arrays.arrays_of(content), name, keys), name
    text = content.text(keys.encoding, setting="problem.encoding")
    if keys.skip_lines is None:
        refuse_unread_text(text)
    for signature, what in _UNREAD:
        if re.search(signature, text[:20_000]):
            raise not_read(what, "Save the table as CSV.")
    return text if libsvm.looks_like(text) else table.from_text(text, name, keys), name


def _from_libsvm(text: str, name: str | None, like: list[str] | None = None) -> Pooled:
    (features, targets), names = libsvm.parse(text, like)
    size = f"{count(len(targets), 'row')}, {count(len(names), 'feature')}"
    held = ", held sparsely" if sparse.issparse(features) else ""
    log.note(f"{name}: read as LIBSVM: {size}{held}.")
    return Pooled(features, names, table.Column("label", targets))


def _as_table(
    found: arrays.Arrays, file: str | None, keys: TableKeys
) -> table.Table | arrays.Arrays:
    """A table if the arrays hold a data frame or a single matrix, and otherwise the arrays. A large
    sparse matrix is left as it is, unless a key needs its columns."""
    if frame := frames.from_arrays(found):
        return table.from_frame(frame, file or "problem.data", "a data frame", keys)
    only = next(iter(found.values())) if len(found) == 1 else np.empty(0)
    by_column = keys.ignore or keys.categorical or keys.split_column
    if (
        only.ndim != 2
        or only.dtype.kind not in "biuf"
        or (arrays.stays_sparse(only) and not by_column)
    ):
        return found
    columns = list(arrays.dense(only).astype(float).T)
    frame = frames.Frame(numbered(len(columns)), columns, [])
    form = "a table with the columns 1, 2, ..."
    return replace(table.from_frame(frame, file or "", form, keys), headed=False)


def _from_sparse_table(found: arrays.Arrays, file: str | None, keys: TableKeys) -> Pooled:
    matrix = arrays.numeric_rows(found, *found)
    height, width = matrix.shape
    limits.check(width, limits.FEATURES, "columns")
    names = numbered(width)
    at = find_column(names, -1 if keys.target is None else keys.target, "problem.target")
    log.note(
        f"{file}: read as a sparse table: {count(height, 'row')}, {count(width, 'column')}; the "
        f"target is column {at + 1} (see problem.target)."
    )
    target = table.Column(names.pop(at), matrix[:, [at]].toarray().ravel())
    return Pooled(matrix[:, np.arange(width) != at], names, target, used_keys=("target",))
