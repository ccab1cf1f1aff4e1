"""msgpack with NumPy arrays, for checkpoints and control messages. It cannot carry code."""

from collections.abc import Callable, Iterator
from typing import IO, Any

import msgpack
import numpy as np
from xxhash import xxh3_64_digest

_TYPES = ("<f8", "<i8", "|b1")


def pack(value: Any) -> bytes:
    packed: bytes = msgpack.Packer(default=_to_extension, buf_size=1024).pack(value)
    return packed


def unpack(data: bytes) -> Any:
    """Raises ValueError for anything that `pack` cannot have made."""
    try:
        return msgpack.unpackb(data, ext_hook=_from_extension, strict_map_key=False)
    except (TypeError, IndexError, OverflowError, msgpack.UnpackException) as error:
        raise ValueError(f"not valid msgpack: {error}") from None


def unpack_each(file: IO[bytes]) -> Iterator[Any]:
    """The values of a file that `pack` has added to."""
    yield from msgpack.Unpacker(file, ext_hook=_from_extension, strict_map_key=False)


def seal(version: int, value: Any) -> bytes:
    """For a file: the array [format version, checksum, packed value]."""
    body = pack(value)
    return pack([version, xxh3_64_digest(body), body])


def unseal(data: bytes, check_version: Callable[[Any], None]) -> Any:
    version, *rest = unpack(data)
    check_version(version)
    checksum, body = rest
    if checksum != xxh3_64_digest(body):
        raise ValueError("wrong checksum")
    return unpack(body)


def _to_extension(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"a {type(value).__name__} cannot be stored; use numbers, text and lists")
    code = {"f": 0, "i": 1, "u": 1, "b": 2}[value.dtype.kind]
    raw = value.astype(_TYPES[code], copy=False).tobytes()
    return msgpack.ExtType(code, msgpack.packb([value.shape, raw]))


def _from_extension(code: int, data: bytes) -> Any:
    shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, _TYPES[code]).reshape(shape).copy()
