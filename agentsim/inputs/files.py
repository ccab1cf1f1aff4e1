"""The one place where users' files become bytes, text or arrays."""

import codecs
import gzip
import hashlib
import io
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from agentsim.support import limits, log
from agentsim.support.errors import InputError, blame, suggest
from agentsim.support.types import Array

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def bundled(name: str) -> Path:
    """A folder that ships with agentsim: inside an installed copy, or at a checkout's top."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_bundled" / name
    return installed if installed.exists() else package.parent / name


def suffix(path: Path) -> str:
    """The ending that tells a file's format, with any `.gz` set aside."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def fingerprint(path: Path) -> str:
    with _opened(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def raw_bytes(path: Path) -> bytes:
    with _opened(path) as file:
        return file.read()


def read_bytes(path: Path, limit: int = limits.TEXT_BYTES) -> bytes:
    """A file's content, unzipped if it is gzipped."""
    with _opened(path) as file:
        try:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            source = gzip.GzipFile(fileobj=file) if zipped else file
            limit = min(limit, limits.TEXT_BYTES) if zipped else limit
            content = io.BytesIO()
            while content.tell() <= limit and (block := source.read(2**22)):
                content.write(block)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{path}: the gzip data is damaged. Copy the file again.") from None
    if content.tell() > limit:
        raise InputError(
            f"{path}: its content exceeds the limit of {limit // 2**20:,} MiB. Use a part of it."
        )
    return content.getvalue()


def read_text(path: Path, encoding: str | None = None, *, setting: str | None = None) -> str:
    """A file's text with Unix line ends. `setting` is the key that names the encoding."""
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    encoding = encoding or _marked_encoding(data)
    remedy = f"set {setting}" if setting else "save the file as UTF-8"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{setting}: {encoding!r} is not an encoding. Try 'cp1252'.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{path} is not valid {encoding} text; {remedy}.") from None
        # Latin-1 has the five codes that Windows-1252 lacks, so no two names become one.
        try:
            text = data.decode("cp1252")
        except UnicodeError:
            text = data.decode("latin-1")
        log.note(f"{path.name} is not UTF-8: read as Windows-1252. If names look wrong, {remedy}.")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check the name, or save it as UTF-8 text.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    with blame(path):
        limits.check(text.count("\n"), limits.TEXT_LINES, "lines", "Use a part of the file.")
    return text


def read_arrays(path: Path) -> dict[str, Array]:
    """The arrays of an `.npz` file, or that of an `.npy` file under the name ''."""
    if path.is_file() and path.stat().st_size > limits.ARRAY_BYTES:
        raise InputError(f"{path} exceeds the limit of 2 GiB. Use a part of it.")
    data = read_bytes(path, limits.ARRAY_BYTES if path.is_file() else limits.TEXT_BYTES)
    with blame(path):
        try:
            if data.startswith(b"\x93NUMPY"):
                return {"": _read_array(io.BytesIO(data), len(data))}
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                size = sum(member.file_size for member in archive.infolist())
                limits.check(size, limits.ARRAY_BYTES, "bytes of arrays")
                return {
                    member.filename.removesuffix(".npy"): _read_array(archive.open(member), size)
                    for member in archive.infolist()
                }
        except InputError:
            raise
        except Exception:  # NumPy's header parser and zipfile raise errors of many kinds
            raise InputError("not a readable NumPy file. Write it with numpy.savez.") from None


def numeric(arrays: dict[str, Array], name: str) -> Array:
    """One of a file's arrays, as finite floats."""
    if name not in arrays:
        raise InputError(f"there is no array named {name!r}. {suggest(name, arrays)}")
    if arrays[name].dtype.kind not in "biuf" or not np.isfinite(arrays[name]).all():
        raise InputError(f"array {name!r} must hold finite real numbers only.")
    return np.ascontiguousarray(arrays[name], dtype=float)


def _read_array(file: IO[bytes], available: int) -> Array:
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


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@contextmanager
def _opened(path: Path) -> Iterator[io.BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        import difflib

        beside = [p.name for p in path.parent.glob("*")] if path.parent.is_dir() else []
        near = difflib.get_close_matches(path.name, beside, n=1)
        hint = f"Did you mean {near[0]!r}?" if near else "Check the path."
        raise InputError(f"{path}: no such file. {hint}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
