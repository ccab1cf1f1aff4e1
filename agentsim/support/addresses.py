"""Hosts and ports as people write them."""

import ipaddress
import re

from agentsim.support.errors import InputError

PORT = 5570
"""The port on which a coordinator listens by default."""


def parse_address(text: str, port: int = PORT) -> tuple[str, int]:
    match = re.fullmatch(r"(?:tcp://)?([A-Za-z0-9_][\w.-]*|\*)(?::(\d{1,5}))?", text, re.ASCII)
    if not match or int(match[2] or 0) > 65535:
        raise InputError(f"{text!r} is not an address. Write HOST:PORT, with a name or IPv4.")
    return match[1].replace("*", "0.0.0.0"), int(match[2] or port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def parse_url(text: str) -> str:
    """A page's address as a browser writes it, without a slash at the end."""
    pattern = r"(https?)://([A-Za-z0-9_][\w.-]*)(:\d{1,5})?((?:/[\w.~%@+=,-]+)*)/?"
    if not (match := re.fullmatch(pattern, text.strip(), re.ASCII)):
        raise InputError(f"{text!r} is not a page's address. Write https://HOST/PATH.")
    scheme, host, port, path = match.groups("")
    is_usual = port == (":443" if scheme == "https" else ":80")
    return f"{scheme}://{host.lower()}{'' if is_usual else port}{path}"
