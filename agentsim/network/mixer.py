"""The `mix` that an algorithm awaits: encode, post, wait, collect, combine."""

from collections.abc import Awaitable, Callable

from agentsim.network.codec import Encode
from agentsim.network.links import Links
from agentsim.network.policies import Both, Policy
from agentsim.network.schedule import Phase
from agentsim.support.types import Array, Own

Mail = list[dict[int, list[bytes]]]
"""For each exchange of a round, each agent's inbox. An agent reads only its own."""

Wait = Callable[[], Awaitable[None]]
"""Given by the engine: returns when the frames of the current exchange are in the inbox."""


class Mixer:
    __slots__ = (
        "agent",
        "encode",
        "exchange",
        "links",
        "mail",
        "phase",
        "policies",
        "round",
        "tally",
        "wait",
    )
    phase: Phase

    def __init__(
        self, policies: list[Policy | Both], links: Links, mail: Mail, wait: Wait, encode: Encode
    ) -> None:
        self.agent, self.tally = links.agent, links.tally
        self.policies, self.links, self.mail, self.wait = policies, links, mail, wait
        self.encode = encode
        self.round = self.exchange = 0

    async def __call__(self, model: Own) -> Own:
        """`model` is what the user's algorithm passed: a vector, or for `both` a pair."""
        round, exchange, phase, tally = self.round, self.exchange, self.phase, self.tally
        self.exchange = exchange + 1
        policy, inboxes, encode = self.policies[exchange], self.mail[exchange], self.encode

        payloads = policy.send(phase, model)
        if isinstance(payloads, bytes):
            frame = encode(self.agent, round, exchange, payloads)
            for receiver in phase.receivers:
                inboxes[receiver].append(frame)
        else:
            frame = b""
            for number, receiver in enumerate(phase.receivers):
                frame = encode(self.agent, round, exchange, payloads[number])
                inboxes[receiver].append(frame)
        tally.sent += len(phase.receivers)
        tally.bytes += len(phase.receivers) * len(frame)

        await self.wait()

        inbox = inboxes[self.agent]
        fresh, late = self.links.collect(round, exchange, inbox)
        inbox.clear()
        return policy.combine(phase, fresh, late)

    # The kind of each exchange is known beforehand, and its policy was chosen to match.
    def tracker(self, tracker: Array) -> Awaitable[Array]:
        return self(tracker)

    def both(self, model: Array, tracker: Array) -> Awaitable[tuple[Array, Array]]:
        return self((model, tracker))
