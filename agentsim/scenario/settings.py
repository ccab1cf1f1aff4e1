"""The keys of a scenario. Their docstrings are the scenario reference in the manual."""

import math
from typing import Annotated

from pydantic import Field, PlainValidator, SkipValidation, model_validator

from agentsim.algorithms import schedules
from agentsim.algorithms.catalogue import BUILT_IN
from agentsim.faults.base import Fault
from agentsim.inputs import link_values
from agentsim.inputs.fields import Delimiter, Index, Name, Period, Section, Share, number_or, one_of
from agentsim.mixing import gossip
from agentsim.mixing.rules import CONTACTS, RULES
from agentsim.network.loss_policies import POLICIES, LossPolicy
from agentsim.problem_kinds.choice import kind_in
from agentsim.problem_kinds.section import ProblemSection
from agentsim.support import limits, units
from agentsim.support.types import Tables, UserObject

FORMAT = 1


def _link_values(given: object) -> object:
    for name in given.values() if isinstance(given, dict) else [given]:
        meant = link_values.meaning(str(name))
        if meant is None or (meant.key in ("latency", "rtt") and not meant.unit):
            raise ValueError(
                f"{name!r} is no link value with a unit. Write {link_values.EXAMPLES}."
            )
    return given


def _window(given: object) -> object:
    length = units.seconds(given) if isinstance(given, str) else given
    if isinstance(length, bool) or not isinstance(length, int | float) or not 0 < length < math.inf:
        raise ValueError(f"{given!r} must be a positive number, or a duration.")
    return given


class TopologySection(Section):
    graph: UserObject = "ring:16"
    """A family, a name in `topologies/`, or a file. From Python, also a networkx graph. A list of
    them is a [graph that changes](sequences.md#graphs-that-change)."""
    largest_component: bool = False
    """Accept a disconnected graph, and keep its largest part."""
    directed: bool | None = None
    """`true` keeps edges [one-way](methods.md#directed-graphs), and makes a `ring` so. `false`
    makes them two-way without a warning."""
    values: Annotated[str | dict[str, str], PlainValidator(_link_values)] | None = None
    """What a matrix's entries or the edges' weights are, such as `"delay_ms"`, `"rtt_ms"` or
    `"loss"`. A table says it of columns: `{avg = "rtt_ms"}`."""
    layout: Annotated[str, one_of("auto", "edges", "matrix", "adjacency")] = "auto"
    """Whether a table lists `edges`, is a `matrix` or an `adjacency` list. By default this and the
    next three are detected."""
    header: bool | None = None
    """Whether the first row holds names or counts."""
    delimiter: Delimiter | None = None
    """One character. `" "` stands for any run of spaces and tabs."""
    ends: Annotated[list[Name], Field(min_length=2, max_length=2)] | None = None
    """The two columns of an edge's nodes, by name or by number from 1."""


_LEARNED = ("learned", "decentralized")
_RULE_KEYS = {
    "tau": _LEARNED,
    "objective": ("learned",),
    "nonnegative": ("learned",),
    "degree": ("base",),
    "edge_chance": ("random-subgraph",),
    "window": (CONTACTS,),
}
"""Keys that only some rules use."""


class MixingSection(Section):
    rule: Annotated[
        str, one_of("auto", "learned", "decentralized", "base", CONTACTS, *RULES, *gossip.NAMES)
    ] = "auto"
    """`auto`, `exact`, `metropolis`, `learned`, `decentralized`, `base`, `spectral`, `fdla`,
    `one-peer-exponential`, `hyper-cuboid`, `directed`, `uniform`, `contacts`, `none`, or new in
    every round `random-matching` or `random-subgraph`."""
    degree: Annotated[int, Field(ge=1, le=limits.AGENTS)] = 1
    """For `base`: the most partners that an agent has in a round."""
    edge_chance: Annotated[Share, Field(gt=0)] = 0.5
    """For `random-subgraph`: the chance that an edge is used in a round."""
    tau: Annotated[int, Field(ge=1, le=limits.TAU)] | None = None
    """For `learned` and `decentralized`: the length. By default the diameter, but at most 8."""
    objective: Annotated[str, one_of("rate", "epsilon")] = "rate"
    """For `learned`: the fastest Aug-DGM (`rate`), or the least `epsilon`."""
    nonnegative: bool = False
    """For `learned`: no negative weights."""
    window: Annotated[float | str, PlainValidator(_window)] | None = None
    """For `contacts`: the time that makes one round. It is a number in the file's own unit, or for
    dates and seconds a duration."""
    damping: Annotated[float, Field(gt=0, le=1)] | None = None
    """c, to use (1 - c) I + c A in place of each matrix A. Crude compression needs a small one."""
    perturb: Annotated[float, Field(ge=0, lt=1)] | None = None
    """Spoil the sequence at random until it has this epsilon."""
    file: UserObject = None
    """Weights in place of `rule`: a file, or from Python a sequence or an array."""
    stochastic: Annotated[str, one_of("rows", "columns")] | None = None
    """For `file`: only the `rows`, or only the `columns`, [need sum to
    one](sequences.md#your-own-matrices)."""

    @property
    def is_random(self) -> bool:
        return self.file is None and self.rule in gossip.NAMES

    @property
    def is_timed(self) -> bool:
        return self.file is None and self.rule == CONTACTS

    @property
    def is_learned(self) -> bool:
        return self.rule in _LEARNED

    @property
    def unused_keys(self) -> list[str]:
        """Those that have no effect, given the others."""
        if self.file is not None:
            return ["rule", *_RULE_KEYS]
        return ["stochastic", *(key for key, rules in _RULE_KEYS.items() if self.rule not in rules)]


class AlgorithmSection(Section):
    name: Annotated[UserObject, one_of(*BUILT_IN, own=True)] = "aug-dgm"
    """One of the [built-in methods](methods.md), or your own."""
    options: Tables = Field(default_factory=dict)
    """The method's arguments."""
    step: Annotated[float | str, number_or("auto", float, 1e100)] = "auto"
    """A number, or `"auto"`."""
    schedule: Annotated[UserObject, one_of(*schedules.NAMES, own=True)] = "constant"
    """What multiplies the step after t rounds: `constant`, `inverse` 1 / (1 + t/T), `inverse-sqrt`
    its root, `halving` every T rounds, or your own function of the round."""
    schedule_rounds: Annotated[int, Field(ge=1, le=limits.ROUNDS)] = 100
    """That T."""
    on_loss: Annotated[str, one_of(*POLICIES)] = "running-sum"
    """The [loss policy](faults.md#loss-policies): what agents do about a missing message."""

    @property
    def policy(self) -> LossPolicy:
        return POLICIES[self.on_loss]


class NetworkSection(Section):
    sync: bool = True
    """`false` puts each agent on [its own clock](own-clocks.md), so that nobody waits."""
    tick: Period | None = None
    """On own clocks, the length of a round: the time between two measurements. By default that of
    the slowest agent's update."""
    deadline: Period | None = None
    """The length of each exchange. Without it, an exchange waits for its slowest message."""
    clock: Annotated[str, one_of("virtual", "wall")] = "virtual"
    """`virtual`, or `wall` to make delays and deadlines real."""
    retry_after: Period | None = None
    """For `retransmit`: the wait before sending again. By default the deadline, or 200 ms."""
    max_tries: Annotated[int, Field(ge=1, le=4096)] = 100
    """For `retransmit`: when one message has been lost this often, the run fails."""
    link_timeout: Annotated[int, Field(ge=1, le=10**9)] | None = None
    """[Give a link up](faults.md#links-that-die) after this many uses in which nothing came."""
    compress: UserObject = None
    """[`float32`, `8bit` to `2bit`, `4bit:256`, `top:10%`, `rand:10%`,
    `qsgd:4`](faults.md#compression), or your own."""
    options: Tables = Field(default_factory=dict)
    """Arguments for your own compressor."""
    late_models: bool = False
    """Use a late model once, in the place of a missing one. It may need a smaller step."""
    trace: bool = False
    """Write every message's fate to `trace.csv`."""
    heartbeat_timeout: Period = "5s"
    """zmq engine: a process silent for this long is taken for dead."""
    round_timeout: Period = "2min"
    """zmq engine: the run fails when a round takes this much longer than its deadlines."""

    @property
    def counts_every_exchange(self) -> bool:
        """Whether an exchange has an effect in rounds that do not make it: under a deadline it
        takes its slot, and under compression its acknowledgement takes bytes."""
        return bool(self.deadline) or self.compress is not None


class Scenario(Section):
    format: int = FORMAT
    """The version of this file format."""
    seed: Index = 0
    """Fixes all that is random: graph, sequence, data, samples and faults."""
    trial: Index = 0
    """Another trial has other data, samples and faults, on the same graph and sequence."""
    rounds: Annotated[int, Field(ge=1, le=limits.ROUNDS)] = 2000
    """How many rounds to run."""
    metrics_every: Annotated[int, Field(ge=1, le=limits.ROUNDS)] = 1
    """Gather the agents' vectors only in every n-th round, the first and the last. It saves peers
    most of their traffic, and changes no model. Some kinds of problem have another default.
    Sweeps of all others measure every round."""
    score: str | None = None
    """The [column](problems.md#the-score) by which targets, `stop_at_db`, tuning and plots judge,
    such as `suboptimality` or one of your observer's. By default the error."""
    stop_at_db: Annotated[float, Field(ge=-400, le=1000)] | None = None
    """End, as `done`, when the score has fallen to this, but not before the last crashed agent
    that is due to return is back."""
    observe: UserObject = None
    """[Your function](own.md#observers) of each measured round, whose numbers join the metrics."""
    topology: TopologySection = Field(default_factory=TopologySection)
    mixing: MixingSection = Field(default_factory=MixingSection)
    problem: ProblemSection = Field(default_factory=ProblemSection)
    algorithm: AlgorithmSection = Field(default_factory=AlgorithmSection)
    network: NetworkSection = Field(default_factory=NetworkSection)
    faults: list[SkipValidation[Fault]] = Field(default_factory=list)
    """Each is checked by its own kind."""

    @model_validator(mode="before")
    @classmethod
    def _defaults_that_depend_on_other_keys(cls, tables: Tables) -> Tables:
        topology, mixing = tables.get("topology"), tables.get("mixing", {})
        has_list = isinstance(topology, dict) and isinstance(topology.get("graph"), list)
        if has_list and isinstance(mixing, dict) and mixing.get("rule", "auto") == "auto":
            tables = tables | {"mixing": mixing | {"rule": CONTACTS}}
        problem = tables.get("problem")
        if isinstance(problem, dict) and problem.get("private") is True:
            tables = tables | {"problem": {"batch": "full"} | problem}
        every = kind_in(tables).metrics_every
        return tables if every is None else {"metrics_every": every} | tables


SECTIONS: dict[str, type[Section]] = {
    "topology": TopologySection,
    "mixing": MixingSection,
    "problem": ProblemSection,
    "algorithm": AlgorithmSection,
    "network": NetworkSection,
}
