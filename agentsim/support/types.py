"""Type names used throughout. Only here is `Any` spelt out, each time with its reason."""

import os
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Sparse: TypeAlias = Any
"""A SciPy sparse array. SciPy ships no types."""
Features: TypeAlias = Any
"""Rows of data: an array, or one of the sparse forms in `problems/rows.py`."""
UserObject: TypeAlias = Any
"""A user's own object or value: an algorithm's state, a networkx graph, an option."""
OneOrMany: TypeAlias = Any
"""A value in code that serves one message or trial, and unchanged an array of them."""
Mixed: TypeAlias = Any
"""What one exchange takes and gives: a vector, a pair of them, or one for each neighbour."""
Foreign: TypeAlias = Any
"""An object of a library that ships no types."""
Tables: TypeAlias = dict[str, UserObject]
"""A scenario, or a part of one, as the user gave it."""
Row: TypeAlias = dict[str, UserObject]
"""A row of a table that users get, by column. They choose some of its columns and values."""
Keyword: TypeAlias = Any
"""An argument that is only passed on, to Matplotlib or from Click."""
FilePath: TypeAlias = str | os.PathLike[str]
