"""Trials of one scenario, played together."""

from collections.abc import Mapping

import numpy as np

from agentsim.agents.parts import make_compressor
from agentsim.agents.protocol import GONE
from agentsim.algorithms.interface import State, summed_field
from agentsim.algorithms.local_play import BoundAlgorithm
from agentsim.algorithms.schedules import step_in, with_step
from agentsim.coordinator import briefing
from agentsim.coordinator.membership import Membership
from agentsim.engines.batch.gradient import gradient_of
from agentsim.engines.batch.methods import array_form
from agentsim.engines.batch.mix import BlockMix
from agentsim.engines.batch.pace import BlockPace
from agentsim.engines.batch.view import BlockAgent
from agentsim.engines.batch.wirings import Wirings
from agentsim.faults.injecting import make_injector
from agentsim.network.arrays.injectors import ArrayInjectors
from agentsim.network.arrays.lanes import Lanes, for_all
from agentsim.network.arrays.mixer import ArrayMixer
from agentsim.network.arrays.tally import BlockTally
from agentsim.scenario.setup import Setup
from agentsim.support.attributes.writing import Keeper
from agentsim.support.types import Array


class Block:
    """The state's arrays are K x trials x M. Every node plays every round, and one that should
    not have then gets its old state back."""

    def __init__(self, trials: list[Setup]) -> None:
        self.setup = setup = trials[0]
        self.config, self.lanes = briefing.config(setup), Lanes(setup.graph, len(trials))
        made = [(spec, make_injector(spec)) for spec in setup.faults.injectors]
        numbers = [trial.scenario.trial for trial in trials]
        injectors = ArrayInjectors(made, setup.scenario.seed, numbers, self.lanes)
        config = self.config
        compressor = make_compressor(*config.compressor) if config.compressor else None
        self.network = ArrayMixer(
            self.lanes,
            config.rules,
            config.exchanges,
            config.policies,
            injectors,
            compressor,
            config.size,
        )
        self.wirings = Wirings(trials, self.lanes)
        self.mix = BlockMix(setup, self.network, self.wirings)
        self.gradient = gradient_of(trials)
        self.agent = BlockAgent(trials, self.lanes, self.gradient)
        form = array_form(setup.algorithm)
        self.algorithm = BoundAlgorithm(form or setup.algorithm, self.agent)
        self.keeper = Keeper(self.algorithm.algorithm) if config.algorithm_is_own else None
        self.lane_fields: tuple[str, ...] = getattr(form, "lane_fields", ())
        self.pace = None
        if setup.faults.slowness:
            self.pace = BlockPace(trials, self.lanes, config.every_phase)
        self.starts = np.stack([trial.problem.start for trial in trials], axis=1)
        self.gone = np.zeros(self.lanes.nodes, dtype=bool)
        self.idle: Array | None = None
        """The nodes that are paused or gone, if there are any."""
        self.abandoned: list[int] = []
        self.partnered = self.agent.near
        """The lanes that the sequence uses, and whose sender is not gone."""
        self.steps = np.full((*self.starts.shape[:2], 1), step_in(1, setup.step, setup.schedule))
        """That of each node's last round."""
        self._rows = np.broadcast_to(self.gradient.rows_in_a_call, self.steps.shape)[..., 0]
        self._all_rows = for_all(self._rows.sum(axis=0))
        self.state = self._started(1)

    def play(self, round: int, changes: Mapping[int, Membership]) -> BlockTally:
        """`changes` are by trial, where they have changed. Who is down is the same in all."""
        setup, exchanges = self.setup, len(self.setup.exchanges)
        self.tally = tally = BlockTally(self.lanes, exchanges)
        if changes:
            self._obey(round, changes)
        idle, making, up = self.idle, None, self.wirings.up
        if self.pace and (asleep := self.pace.sits_out(round) & up).any():
            tally.sat_out, making = asleep, up & ~asleep
            idle = ~making
        self.network.open(round, up, making, tally)
        self.mix.open(round)
        self.gradient.open(round)
        self.agent.round, step = round, step_in(round, setup.step, setup.schedule)
        if self.network.channels and self.lane_fields:
            is_up = self.network.channels.is_up(slice(None))
            self.agent.near = is_up & self.partnered
        kept = None if idle is None else self._rows_of(self.state, idle)
        if setup.schedule:
            self.state = with_step(self.state, self.steps, step)
            self.steps.reshape(-1)[slice(None) if idle is None else ~idle] = step
        self.state = self.mix.play(self.algorithm, self.state, self.gradient.grad, step)
        self.mix.sit_out_until(exchanges)
        if kept:
            self._put(kept)
        players = setup.graph.size if idle is None else self.lanes.by_trial(np.flatnonzero(~idle))
        tally.exchanges = players * self.mix.calls
        tally.longest_work = self._count_work(round, None if idle is None else ~idle)
        return tally

    def abandon(self, trial: int) -> None:
        """One that has failed sends no more, so that it costs no retries."""
        up = self.wirings.up.copy()
        up[trial :: self.lanes.trials] = False
        self.wirings.change(self.wirings.sequences, up)
        self.abandoned.append(trial)
        self.idle = ~up

    def _obey(self, round: int, changes: Mapping[int, Membership]) -> None:
        change = next(iter(changes.values()))
        agents = range(self.setup.graph.size)

        def nodes(chosen: list[int]) -> Array:
            return np.repeat(np.isin(agents, chosen), self.lanes.trials)

        up = self.wirings.up
        if round == 1 or change.down or self.idle is not None:
            up = ~nodes([*change.down])
            self.gone = nodes([k for k, status in change.down.items() if status == GONE])
            up.reshape(-1, self.lanes.trials)[:, self.abandoned] = False
            self.idle = None if up.all() else ~up
        sequences = [
            changes[t].sequence if t in changes else own
            for t, own in enumerate(self.wirings.sequences)
        ]
        self.wirings.change(sequences, up)
        if self.lane_fields:
            self.partnered = self.wirings.used_lanes() & ~self.gone[self.lanes.senders]
            self.agent.near = self.partnered
        if round == 1:
            self._count_work(0, ~self.gone)
        elif change.left_or_joined:
            self._start_afresh(round, nodes([*change.left_or_joined]))

    def _start_afresh(self, round: int, changed: Array) -> None:
        """What an agent has gained over their links leaves the vector whose sum is to be kept."""
        gains = self.network.forget(round, changed)
        name = summed_field(self.state)
        if isinstance(kept := getattr(self.state, name, None), np.ndarray):
            fitting = [gain for gain in gains if gain.shape[1:] == kept.shape[2:]]
            gained = sum(
                np.where(self.gone[:, None], 0, gain).reshape(kept.shape) for gain in fitting
            )
            self.state = self.state._replace(**{name: kept - gained})
        if self.pace:
            self.pace.keep({n: busy for n, busy in self.pace.busy.items() if not changed[n]})
        if (joined := changed & ~self.gone).any():
            self._put(self._rows_of(self._started(round), joined))
            self.steps.reshape(-1)[joined] = step_in(round, self.setup.step, self.setup.schedule)
            self._count_work(round - 1, joined)

    def _started(self, round: int) -> State:
        self.gradient.open(round - 1)
        self.agent.round, step = round, step_in(round, self.setup.step, self.setup.schedule)
        return self.algorithm.start(self.starts.copy(), self.gradient.grad, step)

    def _rows_of(self, state: State, nodes: Array) -> dict[str, tuple[Array, Array]]:
        """For each field, where these nodes' part of it is, and a copy of that."""
        held = dict.fromkeys(state._fields, nodes.reshape(-1, self.lanes.trials))
        for name in self.lane_fields:
            held[name] = nodes[self.lanes.receivers]
        return {name: (where, getattr(state, name)[where]) for name, where in held.items()}

    def _put(self, rows: dict[str, tuple[Array, Array]]) -> None:
        """Into copies, since two fields may be one array."""
        fields = {name: getattr(self.state, name).copy() for name in rows}
        for name, (where, values) in rows.items():
            fields[name][where] = values
        self.state = self.state._replace(**fields)

    def _count_work(self, round: int, working: Array | None) -> float | Array:
        """That since the last call, of these nodes or else of all. Returns the seconds to wait."""
        gradient, agent, tally = self.gradient, self.agent, self.tally
        if working is None and not agent.calls:
            tally.gradient_rows = tally.gradient_rows + gradient.calls * self._all_rows
        else:
            counted = (
                np.ones(self._rows.shape, bool)
                if working is None
                else working.reshape(self._rows.shape)
            )
            rows = gradient.calls * self._rows + agent.single_rows
            tally.gradient_rows = tally.gradient_rows + (rows * counted).sum(axis=0)
            tally.solves = tally.solves + agent.solves * counted.sum(axis=0)
        calls = gradient.calls + agent.calls
        self.forget_work()
        if not self.pace:
            return 0.0
        everyone = self.wirings.up if working is None else working
        return self.pace.work(round, calls, everyone, self.wirings.taus)

    def forget_work(self) -> None:
        self.gradient.calls = self.agent.calls = self.agent.solves = self.agent.single_rows = 0
