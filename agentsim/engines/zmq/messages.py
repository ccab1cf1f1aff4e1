"""What the coordinator and a peer say to each other: [version, kind, body].

peer         hello -> <- welcome, or refuse;  ready ->
each round   <- round;  report ->, and meanwhile waiting ->, <- probe, again ->, <- again, <- lost
at times     <- snapshot ->;  <- heard ->;  <- ping;  overflow ->;  failed ->;  leaving ->;  <- stop
private      <- seated, before the welcome;  at any time <- question, answer ->
own clocks   <- hold, until the next round
"""

from typing import NamedTuple, cast

from msgspec import msgpack

from agentsim.agents.protocol import AgentData, Assignment, FaultUpdate, RoundReport, RunConfig
from agentsim.agents.snapshots import AgentSnapshot
from agentsim.support.code_digest import Digest
from agentsim.support.errors import InputError
from agentsim.support.packing import Record, pack, typed, unpack
from agentsim.support.types import UserObject

VERSION = 6
_pack_plain = msgpack.Encoder(enc_hook=lambda number: number.item()).encode

Control = tuple[str, object]
"""Kind and body. A plain tuple, as several are made in every round."""


class FileChanged(InputError):
    """The one error of a private site whose words are sent to the coordinator."""


class Hello(Record):
    host: str
    pid: int
    run: bytes | None
    """That which the peer has been in before."""
    ticket: str | None
    agent: str | None = None
    """The label or index that it claims."""
    has_data: bool = False


class SiteOrder(Record):
    """For one agent of a private run. The types are left open, so that other peers start fast."""

    label: str
    terms: UserObject
    fingerprint: str
    """That which its file must have."""
    file: UserObject
    """In a rehearsal, where the peer was given none."""


class Welcome(Record):
    run: bytes
    config: RunConfig
    parts: list[str]
    code: Digest
    """Of the user's parts, as the coordinator has them."""
    agent_data: dict[int, AgentData]
    saved: dict[int, AgentSnapshot]
    seats: list[int]
    """Each agent's."""
    links: int
    """How many lead to this peer's agents."""
    public: bool
    """Whether the coordinator listens beyond loopback."""
    timeout: float
    seat: int
    sites: dict[int, SiteOrder]


class Tick(NamedTuple):
    """Opens a round in which something changes. Any other is opened by its number alone, which is
    negative if the round is not measured."""

    round: int
    assignments: dict[int, Assignment]
    addresses: dict[int, str]
    """Each seat's."""
    measured: bool
    amendment: FaultUpdate | None = None

    @classmethod
    def of(cls, body: object) -> "Tick":
        """From either form."""
        return cls(abs(body), {}, {}, body > 0) if type(body) is int else typed(cls, body)


class Again(NamedTuple):
    """A request for a bundle that is known to be lost."""

    seat: int
    """From a peer, its sender. From the coordinator, its receiver."""
    round: int
    exchange: int
    copy: int
    """How often it had been sent again."""


def control_message(kind: str, body: object = None) -> bytes:
    """The two that pass in every round hold only plain values, for which msgspec is faster."""
    is_plain = type(body) is int or type(body) is RoundReport
    return (_pack_plain if is_plain else pack)((VERSION, kind, body))


def read_control(data: bytes) -> Control:
    """The kind is `invalid` for noise, and `version` for another release's message."""
    try:
        version, kind, body = cast(tuple[object, object, object], unpack(data))
    except (ValueError, TypeError):
        return "invalid", None
    if type(version) is not int or type(kind) is not str:
        return "invalid", None
    return (kind, body) if version == VERSION else ("version", version)
