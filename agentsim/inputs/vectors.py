"""A model, or one for each agent, from Python or from a file."""

from pathlib import Path

import numpy as np

from agentsim.inputs import arrays
from agentsim.inputs.delimited import split_rows
from agentsim.inputs.files import read_content
from agentsim.inputs.numerals import number
from agentsim.support.errors import InputError, listing
from agentsim.support.types import Array, Own


def given_vectors(given: Own, name: str = "models") -> Array:
    """Of a file with several arrays, such as a run's `state.npz`, that called `name` is taken."""
    if not isinstance(given, str):
        try:
            return arrays.numeric({name: np.asarray(given)}, name)
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            raise InputError("its rows differ in length.") from None
    content = read_content(Path(given))
    if content.kind == "text":
        return _from_text(content.text())
    if content.kind not in ("numpy", "matlab"):
        raise InputError(f"{given} is a {content.kind} file. Save the numbers as CSV or .npy.")
    found = arrays.arrays_of(content)
    if len(found) > 1 and name not in found:
        raise InputError(f"{given} holds {listing(map(repr, found))}. Name one of them {name!r}.")
    return arrays.numeric(found, name if name in found else next(iter(found), name))


def _from_text(text: str) -> Array:
    rows = split_rows(text)
    values = [[number(cell.strip()) for cell in row] for row in rows.cells]
    for line, row in zip(rows.lines, values, strict=True):
        if None in row or len(row) != len(values[0]):
            raise InputError(f"line {line}: write only numbers, and as many in each line.")
    return given_vectors(values)
