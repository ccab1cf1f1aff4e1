"""An exchange of a whole block: send, carry, combine."""

from itertools import accumulate, pairwise

import numpy as np

from agentsim.algorithms.interface import Exchange
from agentsim.network import codec
from agentsim.network.arrays.channel import Channels, ChannelsState
from agentsim.network.arrays.in_flight import InFlight
from agentsim.network.arrays.injectors import ArrayInjectors
from agentsim.network.arrays.lanes import Lanes, Wiring
from agentsim.network.arrays.links import ArrayLinks, Arrived, Outgoing
from agentsim.network.arrays.policies.base import ExchangeMasks, Policy, PolicyState
from agentsim.network.arrays.tally import BlockTally
from agentsim.network.compressors import Compressor
from agentsim.network.loss_policies import VectorPolicy
from agentsim.network.per_agent.links import LinkRules
from agentsim.network.tally import FIRST_TRY, UNUSED
from agentsim.support.packing import Record
from agentsim.support.registry import class_in
from agentsim.support.types import Array


class ArrayMixerSnapshot(Record):
    policies: list[list[PolicyState]]
    memories: list[dict[str, Array]]
    held: dict[int, InFlight] | None = None
    opened: Array | None = None
    channels: ChannelsState | None = None


class ArrayMixer:
    def __init__(
        self,
        lanes: Lanes,
        rules: LinkRules,
        exchanges: list[Exchange],
        policies: list[list[VectorPolicy]],
        injectors: ArrayInjectors,
        compressor: Compressor | None,
        size: int,
    ) -> None:
        """`size` is a model's. On a block, the vectors of `mix.each` have that size too."""
        self.lanes, self.rules = lanes, rules
        self.policies = [[_made(vector, lanes, size) for vector in each] for each in policies]
        """For each exchange, one for each vector in a message."""
        plan = [Exchange(kind, sizes or (size,)) for kind, sizes in exchanges]
        self.columns = [
            [slice(*ends) for ends in pairwise(accumulate(each.sizes, initial=0))] for each in plan
        ]
        """For each exchange, where each vector lies in a message's row."""
        self.channels = None
        if compressor or rules.timeout:
            draws = compressor and compressor.is_random
            streams = (
                injectors.streams_of("compress") if draws else np.zeros(lanes.count, np.uint64)
            )
            self.channels = Channels(lanes, plan, rules.timeout, compressor, self._settle, streams)
        uses_late = [bool(self.channels) or any(p.uses_late for p in own) for own in self.policies]
        self.links = ArrayLinks(lanes, rules, injectors, uses_late)
        self.keeps_sums = bool(compressor) and all(each.kind == "model" for each in plan)

    def open(self, round: int, up: Array, making: Array | None, tally: BlockTally) -> None:
        """`making` are the nodes that play the round; None if all that are `up` do."""
        self.round = round
        self.up = up
        self.some_are_down = np.count_nonzero(up) < len(up)
        self.making = making
        self.tally = tally
        if self.channels and self.rules.tries and self.rules.timeout:
            limits = np.minimum(self.channels.known.ends.limit, self.rules.tries)
            self.links.patience = limits * self.channels.is_up(slice(None))

    def mix(self, exchange: int, wiring: Wiring, vectors: list[Array]) -> list[Array]:
        masks, own = self._masks(wiring, self.making), self.policies[exchange]
        if len(own) > 1:
            return self._mix_several(exchange, masks, vectors)
        rows = own[0].send(masks, vectors[0])
        out = self._sealed(exchange, masks, rows)
        own[0].sent(masks, rows)
        masks, came = self._collect(exchange, masks, out)
        mixed = own[0].combine(masks, came)
        if self.keeps_sums:  # see `ChannelMixer`
            assert masks.telling is not None and masks.hearing is not None
            both = came.fresh & masks.hearing & masks.telling[wiring.back] & (wiring.back >= 0)
            lost = vectors[0][wiring.receivers] - rows[wiring.back]
            mixed += wiring.weighted @ np.where(both[:, None], lost, 0)
        return [mixed]

    def each(self, exchange: int, wiring: Wiring, rows: Array) -> tuple[Array, Array]:
        """The rows that the receivers have, and which of them hold a vector."""
        masks = self._masks(wiring, self.making)
        masks, came = self._collect(exchange, masks, self._sealed(exchange, masks, rows))
        making = None if self.making is None else self.making[wiring.receivers]
        return came.rows, self.policies[exchange][0].fill_in(masks._replace(hearing=making), came)

    def sit_out(self, exchange: int, wiring: Wiring) -> None:
        """Nothing is sent, but late messages may come."""
        if exchange in self.links.held and self.links.held[exchange].parcels:
            masks = self._masks(wiring, np.zeros(self.lanes.nodes, dtype=bool))
            rows = np.zeros((len(wiring.lanes), self.columns[exchange][-1].stop))
            self._collect(exchange, masks, self._sealed(exchange, masks, rows))

    def forget(self, round: int, changed: Array) -> list[Array]:
        """Reset the links of these nodes, a mask. Returns what all have gained over them."""
        emptied = changed[self.lanes.receivers]
        touched = np.flatnonzero(emptied | changed[self.lanes.senders])
        self.links.forget(round, touched, emptied)
        if self.channels:
            self.channels.forget(touched)
        gains = []
        for policy in (each for own in self.policies for each in own):
            if policy.kept.refund is not None:
                policy.kept.refund[changed] = 0
            gains.append(policy.forget(touched, touched))
        return [gain for gain in gains if gain is not None]

    def snapshot(self) -> ArrayMixerSnapshot:
        return ArrayMixerSnapshot(
            [[policy.kept for policy in own] for own in self.policies],
            [stage.notes for stage in self.links.faults.stages],
            self.links.held,
            self.links.opened,
            self.channels.known if self.channels else None,
        )

    def restore(self, saved: ArrayMixerSnapshot) -> None:
        for own, stored in zip(self.policies, saved.policies, strict=True):
            for policy, kept in zip(own, stored, strict=True):
                policy.kept = kept
        for stage, notes in zip(self.links.faults.stages, saved.memories, strict=False):
            stage.notes = notes
        if saved.held is not None and saved.opened is not None:
            self.links.held, self.links.opened = saved.held, saved.opened
        if self.channels and saved.channels:
            self.channels.known = saved.channels

    def _mix_several(
        self, exchange: int, masks: ExchangeMasks, vectors: list[Array]
    ) -> list[Array]:
        """They travel side by side in one message, each under its own policy."""
        own = self.policies[exchange]
        rows = np.hstack([policy.send(masks, v) for policy, v in zip(own, vectors, strict=True)])
        out = self._sealed(exchange, masks, rows)
        for policy, columns in zip(own, self.columns[exchange], strict=True):
            policy.sent(masks, rows[:, columns])
        masks, came = self._collect(exchange, masks, out)
        return [
            policy.combine(masks, came._replace(rows=came.rows[:, part], late=came.late[:, part]))
            for policy, part in zip(own, self.columns[exchange], strict=True)
        ]

    def _masks(self, wiring: Wiring, making: Array | None) -> ExchangeMasks:
        telling = None if making is None else making[wiring.senders]
        if self.channels:
            is_up = self.channels.is_up(self.lanes.back[wiring.at])
            telling = is_up if telling is None else is_up & telling
        playing = self.up if making is None and self.some_are_down else making
        return ExchangeMasks(wiring, making, telling, None, playing)

    def _sealed(self, exchange: int, masks: ExchangeMasks, rows: Array) -> Outgoing:
        wiring, width, tally = masks.wiring, rows.shape[1], self.tally
        lengths: int | Array = 8 * width
        if self.channels:
            rows, lengths = self.channels.seal(self.round, exchange, masks, rows)
        sizes = wiring.longer + (
            codec.header_size(self.round, exchange) + codec.growth_with(lengths)
        )
        sent = None if masks.making is None else np.flatnonzero(masks.making[wiring.senders])
        lanes = wiring.lanes if sent is None else wiring.lanes[sent]
        if sent is None and not self.channels:
            tally.sent_all(wiring, self.round, exchange, width)
        else:
            tally.note(FIRST_TRY, lanes)
            tally.first_tries = tally.first_tries + self.lanes.by_trial(lanes)
            tally.bytes = tally.bytes + self.lanes.by_trial(
                lanes, sizes if sent is None else sizes[sent]
            )
        return Outgoing(rows, width, sizes, sent)

    def _collect(
        self, exchange: int, masks: ExchangeMasks, out: Outgoing
    ) -> tuple[ExchangeMasks, Arrived]:
        """What has come for the nodes that make the exchange."""
        wiring, making = masks.wiring, masks.making
        came = self.links.carry(self.round, exchange, wiring, out, self.up, self.tally)
        hearing = None if making is None else making[wiring.receivers]
        if self.channels:
            came = self.channels.open(exchange, masks, came, self.links.given_up, self.tally)
        if making is not None and hearing is not None:
            unread = came.fresh & ~hearing
            unread_late = ~making[self.lanes.receivers[came.late_lanes]]
            for policy, part in zip(self.policies[exchange], self.columns[exchange], strict=True):
                policy.sit_out(wiring.lanes[unread], came.rows[unread, part])
                policy.sit_out(came.late_lanes[unread_late], came.late[unread_late, part])
            if not all(policy.keeps_unread for policy in self.policies[exchange]):
                self.tally.note(UNUSED, wiring.lanes[unread])
            read = ~unread_late
            came = Arrived(came.rows, came.fresh & hearing, came.late_lanes[read], came.late[read])
        if self.channels:
            is_up = self.channels.is_up(wiring.at)
            hearing = is_up if hearing is None else is_up & hearing
        return masks if hearing is None else masks._replace(hearing=hearing), came

    def _settle(self, ends: Array) -> None:
        for own in self.policies:
            for policy in own:
                policy.settle(ends)


def _made(vector: VectorPolicy, lanes: Lanes, model_size: int) -> Policy:
    kind = class_in("agentsim.network.arrays.policies", vector.entry, Policy)
    return kind(lanes, vector.size or model_size, vector.of_tracker)
