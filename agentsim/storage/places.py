"""Claiming a folder for results: nothing of the user's is overwritten, and one writer at a time."""

import itertools
import json
import os
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from agentsim.inputs.files import raw_bytes, read_text
from agentsim.support import packing, units
from agentsim.support.errors import InputError, RunError
from agentsim.support.version import check_format
from agentsim.support.writing import disk_errors

KILLED_EARLY = "If a run was killed while it made the folder, give that run's command again."


def fresh(name: str) -> Path:
    """A name under `runs/` that is not taken. The process id tells apart runs of one second."""
    stem = Path("runs") / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}"
    names = (Path(f"{stem}{'+' * n}") for n in itertools.count())
    return next(path for path in names if not path.exists())


def check_writable(folder: Path, needed: int = 0) -> None:
    """What can be known before any work is done."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so {folder} cannot be made. Choose another --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} is not writable. Choose another --out.")
    if (free := shutil.disk_usage(nearest).free) < needed:
        raise RunError(
            f"{folder} needs about {units.show_bytes(needed)}, but the disk has "
            f"{units.show_bytes(free)} free. Free some space, or choose another --out."
        )


def check_unused(folder: Path, names: Iterable[str], marker: str, what: str) -> bool:
    """Whether the folder holds earlier results, of which `marker` is the sign. Files of the same
    names that are not ours are an error."""
    taken = [name for name in names if os.path.lexists(folder / name)]
    if taken and not _is_ours(folder / marker):
        raise InputError(
            f"{folder} is not the folder of {what}, and its {taken[0]} would be lost. Choose "
            "another --out."
        )
    return bool(taken)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and hold it. The system lets go when the process ends, however it ends."""
    with disk_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    if sys.platform == "win32":
        yield
        return
    import fcntl

    with disk_errors(folder):
        descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder} is in use by another agentsim. Wait for it, or choose another folder."
            ) from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)


def read_versioned(path: Path, newest: int) -> dict[str, object]:
    """A JSON object with a `format` that this release can read."""
    try:
        document = json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise InputError(f"{path} is damaged. Restore it from a copy, or run again.")
    check_format(document.get("format"), newest, path)
    return document


def read_sealed(path: Path, newest: int) -> tuple[int, object]:
    """The format's version and the content."""
    with damage(path):
        data = raw_bytes(path)
        return packing.unseal(data, lambda version: check_format(version, newest, path))


@contextmanager
def damage(path: Path) -> Iterator[None]:
    """Stored files that lack what they should hold."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{path} is damaged ({type(error).__name__}: {str(error)[:80]}). Restore it from a "
            "copy, or run again."
        ) from error


def _is_ours(path: Path) -> bool:
    try:
        return "agentsim" in read_versioned(path, sys.maxsize)
    except InputError:
        return False
