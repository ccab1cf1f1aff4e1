"""What a page may ask for. Agents are given by index."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

MOST_LOSS = 0.9
MOST_DELAY_MS = 1000
FASTEST = 10_000


class _Request(msgspec.Struct, tag_field="do", tag=str.lower, forbid_unknown_fields=True):
    pass


class Seen(_Request):
    """The tab has drawn the last picture, so another may be sent."""


class Pause(_Request):
    on: bool


class Step(_Request):
    pass


class Speed(_Request):
    rounds: Annotated[float, Meta(ge=0.1, le=FASTEST)] | None
    """Rounds per second, or None for as fast as possible."""


class Link(_Request):
    ends: tuple[int, int]
    to: Literal["cut", "healed"]


class Agent(_Request):
    agent: int
    to: Literal["crashed", "restored"]


class Partition(_Request):
    group: list[int]


class Loss(_Request):
    rate: Annotated[float, Meta(ge=0, le=MOST_LOSS)]


class Delay(_Request):
    ms: Annotated[int, Meta(ge=0, le=MOST_DELAY_MS)]


class Heal(_Request):
    pass


class Restart(_Request):
    """From round 1, with the faults that are at work."""


class Twin(_Request):
    on: bool


class End(_Request):
    pass


Request = (
    Seen
    | Pause
    | Step
    | Speed
    | Link
    | Agent
    | Partition
    | Loss
    | Delay
    | Heal
    | Restart
    | Twin
    | End
)
read_request = msgspec.json.Decoder(Request).decode
