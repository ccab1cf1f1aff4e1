"""The shared key: one secret in a file, from which the CURVE key pairs of both ends derive."""

import hashlib
import os
import secrets
from pathlib import Path

import zmq
from zmq.utils import z85

from agentsim.inputs.files import read_text
from agentsim.support.errors import InputError
from agentsim.support.writing import disk_errors


class Key:
    def __init__(self, path: Path) -> None:
        try:
            secret = bytes.fromhex(read_text(path).strip())
        except InputError:
            raise
        except ValueError:
            secret = b""
        if len(secret) != 32:
            raise InputError(f"{path} is not an agentsim key. Make one with `agentsim key FILE`.")
        if not zmq.has("curve"):
            raise InputError("this pyzmq was built without CURVE. Install its wheel.")
        self._server, self._client = (
            z85.encode(hashlib.sha256(role + secret).digest()) for role in (b"server", b"client")
        )

    def serve(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_secretkey, socket.curve_server = self._server, True

    def call(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_serverkey = zmq.curve_public(self._server)
        socket.curve_publickey, socket.curve_secretkey = (
            zmq.curve_public(self._client),
            self._client,
        )

    def callback(self, domain: str, key: bytes) -> bool:
        """For pyzmq's authenticator. Without this check CURVE encrypts, but lets anyone in."""
        return secrets.compare_digest(key, zmq.curve_public(self._client))


def write_key(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path} exists already. Remove it first, or choose another name.")
    with disk_errors(path):
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w") as file:
            file.write(secrets.token_hex(32) + "\n")
