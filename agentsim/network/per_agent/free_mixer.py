"""The `mix` of an agent that follows its own clock: it posts, and returns with what has come."""

from collections.abc import Mapping

from msgspec.structs import replace

from agentsim.network.payloads import Payloads
from agentsim.network.per_agent.channel import ChannelMixer
from agentsim.network.per_agent.free_links import FreeLinks, Letter
from agentsim.network.per_agent.mixer import Mixer
from agentsim.network.per_agent.weights import MatrixSlice
from agentsim.support.types import Mixed


class FreeMixer(Mixer):
    links: FreeLinks

    def open(self, phases: list[MatrixSlice], arrivals: list[Letter]) -> None:
        """Before an update, which will mix by these `phases`."""
        links = self.links
        links.wanted = [
            None if cumulative else phase.senders
            for cumulative, phase in zip(links.cumulative, phases, strict=True)
        ]
        for letter in arrivals:
            self._take(letter)

    async def each(self, vectors: Mapping[int, Mixed]) -> dict[int, Mixed]:
        came = await super().each(vectors)
        self.ages = {sender: self.links.ages[sender] for sender in came}
        return came

    def _take(self, letter: Letter) -> None:
        self.links.keep(letter)

    async def _collect(self, *, made: bool) -> tuple[Payloads, Payloads]:
        """What came for an exchange that is not made waits for the next that is."""
        exchange, self.exchange = self.exchange, self.exchange + 1
        return self.links.collect(self.round, exchange, []) if made else ({}, {})


class FreeChannelMixer(FreeMixer, ChannelMixer):
    """Envelopes are opened before the update sends anything. Otherwise a slow agent would
    acknowledge what its fast neighbour has long since replaced."""

    def open(self, phases: list[MatrixSlice], arrivals: list[Letter]) -> None:
        self.keeps_sums = False  # the two ends of a link never use the same pair of vectors
        self.heard: set[int] = set()
        super().open(phases, arrivals)

    def _take(self, letter: Letter) -> None:
        opened = self._opened(letter.exchange, {letter.sender: letter.payload}, self.heard)
        if opened:
            self.links.keep(replace(letter, payload=opened[letter.sender]))

    async def _collect(self, *, made: bool) -> tuple[Payloads, Payloads]:
        for sender in self.phases[self.exchange].senders if made else ():
            if sender not in self.heard:
                self._after(sender, self.ends[sender].miss())
        return await super()._collect(made=made)

    def _after(self, neighbour: int, settles: bool) -> None:
        if settles:
            self.links.discard(neighbour)
        super()._after(neighbour, settles)
