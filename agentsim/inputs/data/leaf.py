"""The JSON of the LEAF benchmark: `{"users": [...], "user_data": {user: {"x": rows, "y":
targets}}}`."""

import json
from functools import lru_cache
from pathlib import Path

import numpy as np

from agentsim.inputs.arrays import Arrays
from agentsim.inputs.files import read_text
from agentsim.support.errors import InputError
from agentsim.support.types import Tables


def is_leaf(path: Path) -> bool:
    return ".json" in map(str.lower, path.suffixes) and path.is_file() and bool(_users_in(path))


def users(path: Path) -> list[str]:
    return list(_users_in(path))


def arrays_of(path: Path, user: str) -> Arrays:
    try:
        own = _users_in(path)[user]
        features, targets = np.array(own["x"], float), np.array(own["y"])
    except (KeyError, TypeError, ValueError):
        raise InputError(
            'it needs "x", with rows of numbers of one length, and "y". Turn text and file names '
            "into numbers first."
        ) from None
    if not len(features):
        raise InputError("it has no rows. Remove it.")
    return {"X": features[:, None] if features.ndim == 1 else features, "y": targets}


def _users_in(path: Path) -> Tables:
    status = path.stat()
    return _parsed(path, status.st_mtime_ns, status.st_size)


@lru_cache(1)
def _parsed(path: Path, changed: int, size: int) -> Tables:
    """Each user's rows, in the order of "users". Empty if it is some other JSON."""
    text = read_text(path)
    if '"user_data"' not in text:
        return {}
    try:
        whole = json.loads(text)
        rows = whole["user_data"]
        return {str(user): rows.get(str(user), {}) for user in whole.get("users", rows)}
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON. Correct it.") from None
    except (AttributeError, KeyError, TypeError, RecursionError):
        return {}
