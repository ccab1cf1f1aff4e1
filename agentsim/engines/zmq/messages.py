"""What the coordinator and a peer say to each other: [version, kind, body].

peer         hello -> <- welcome, or refuse;  ready ->
each round   <- round;  report ->, and meanwhile waiting ->, <- resend, <- lost
at times     <- snapshot ->;  <- heard ->;  <- ping;  overflow ->;  failed ->;  <- stop
"""

from typing import NamedTuple

from agentsim.roles.protocol import Brief, Holding, Order
from agentsim.roles.snapshots import AgentSnapshot
from agentsim.support.packing import Record, pack, unpack

VERSION = 2


class Control(NamedTuple):
    kind: str
    body: object


class Hello(Record):
    host: str
    pid: int
    run: bytes | None
    """That which the peer has been in before."""
    ticket: str | None


class Welcome(Record):
    run: bytes
    brief: Brief
    holdings: dict[int, Holding]
    saved: dict[int, AgentSnapshot]
    seats: list[int]
    """Each agent's."""
    links: int
    """How many lead to this peer's agents."""
    public: bool
    """Whether the coordinator listens beyond loopback."""
    timeout: float


class Tick(NamedTuple):
    """Opens a round."""

    round: int
    orders: dict[int, Order]
    addresses: dict[int, str] | None
    """Each seat's, if they have changed."""


def control_message(kind: str, body: object = None) -> bytes:
    return pack((VERSION, kind, body))


def read_control(data: bytes) -> Control:
    """The kind is `invalid` for noise, and `version` for another release's message."""
    try:
        match unpack(data):
            case [int(version), str(kind), body]:
                return Control(kind, body) if version == VERSION else Control("version", version)
    except ValueError:
        pass
    return Control("invalid", None)
