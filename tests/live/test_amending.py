"""Faults that are changed while a run is under way must be those of its stored scenario."""

import shutil
import tomllib
from contextlib import suppress
from functools import partial

import numpy as np
import pytest
from helpers import rows, scenario

import agentsim
from agentsim.engines import signals
from agentsim.engines.choice import EngineChoice
from agentsim.live.edits import Edits
from agentsim.runs import recorders
from agentsim.runs.run import start

pytestmark = pytest.mark.usefixtures("no_report")


class Viewer:
    """In the place of the live view. `act` is called before each round."""

    def __init__(self, act):
        self.act = act

    def watch(self, session, play, anew):
        self.session, self.edits, session.attendant = session, Edits(session.setup), self
        session.recorder.folder.is_live = True
        return play(session)

    def see(self, played):
        pass

    async def goes_on(self):
        self.edits.round = self.session.coordinator.first_open_round
        self.act(self.edits, self.session.coordinator.round + 1)
        if self.edits.changed:
            await self.session.amend(self.edits.settle(), self.edits.round)
        return True


def steered(tables, act, engine="asyncio", out="out"):
    choice = EngineChoice(engine, 2 if engine == "zmq" else None, None)
    return signals.blocking(partial(start, tables, {}, out, False, choice, False, live=Viewer(act)))


def stored_faults(result):
    return tomllib.loads((result.folder / "scenario.toml").read_text())["faults"]


def at_random(seed):
    rng = np.random.default_rng(seed)

    def act(edits, round):
        while round > 3 and rng.random() < 0.35:
            edges, agent = edits.graph.edges.tolist(), int(rng.integers(3))
            a, b = edges[rng.integers(4)]
            choices = [
                *(partial(edits.cut, a, b), partial(edits.heal, a, b), edits.heal_all),
                *(partial(edits.crash, agent, ()), partial(edits.restore, agent)),
                partial(edits.partition, [0, agent + 1]),
                partial(edits.set_loss, float(rng.choice([0, 0.2, 0.5]))),
                partial(edits.set_delay, float(rng.choice([0, 0.04, 0.1]))),
            ]
            with suppress(agentsim.InputError):
                choices[rng.integers(len(choices))]()

    return act


OWN_FAULTS = [
    {"kind": "burst"},
    {"kind": "drop", "rate": 0.1},
    {"kind": "crash", "agents": [0, 1], "rounds": [5]},
    {"kind": "crash", "agents": [2, 5], "rounds": [3, 30]},
    {"kind": "outage", "agents": [0], "one_way": True, "rounds": [2, 40]},
    {"kind": "sleep", "rate": 0.2},
    {"kind": "drop", "rate": 0.3, "rounds": [20, 25]},
]
SETTINGS = [
    {},
    {"network__deadline": "50ms", "algorithm__on_loss": "stale"},
    {"network__deadline": "50ms", "network__link_timeout": 2, "faults": OWN_FAULTS},
    {"metrics_every": 7, "faults": OWN_FAULTS[:4], "problem__batch": 2},
    {"algorithm__on_loss": "retransmit", "network__link_timeout": 3},
    {"mixing__rule": "random-matching", "network__compress": "8bit"},
    {"algorithm__name": "admm", "metrics_every": 3},
]


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["asyncio", "batch", "zmq"])
@pytest.mark.parametrize("number", range(len(SETTINGS)))
def test_the_stored_scenario_gives_the_same_bits(engine, number):
    tables = scenario("hypercube:8", 50, **SETTINGS[number])
    watched = steered(tables, at_random(number), engine)
    assert len(stored_faults(watched)) > len(tables["faults"]) + 2
    again = agentsim.replay("out", out="again")
    assert np.array_equal(again.models, watched.models)
    assert rows("again/links.csv") == rows("out/links.csv")
    assert again.summary["virtual_seconds"] == watched.summary["virtual_seconds"]
    assert np.array_equal(again.metrics["round"], watched.metrics["round"])
    whole = agentsim.run("out", {"rounds": 60}, engine=engine.replace("zmq", "asyncio"))
    longer = agentsim.resume("out", rounds=60, engine=engine.replace("zmq", "asyncio"))
    assert np.array_equal(longer.models, whole.models)


@pytest.mark.parametrize("engine", ["asyncio", "batch"])
@pytest.mark.parametrize("faults", [[], OWN_FAULTS])
def test_a_kill_between_a_change_and_the_next_checkpoint(engine, faults, monkeypatch):
    def act(edits, round):
        if round == 10:
            monkeypatch.setattr(recorders, "CHECKPOINT_EVERY", 1e9)
        if round == 15:
            edits.heal_all()
            edits.cut(0, 1)
            edits.crash(4, ())
        if round == 16:
            shutil.copytree("out", "killed")

    def rest(recorder, seconds):
        recorder.due = recorders.CHECKPOINT_EVERY and 1e18

    monkeypatch.setattr(recorders, "CHECKPOINT_EVERY", 0)
    monkeypatch.setattr(recorders.FolderRecorder, "rest", rest)
    whole = steered(scenario("hypercube:8", 30, faults), act, engine)
    assert np.array_equal(agentsim.resume("killed").models, whole.models)


def test_the_past_of_a_live_folder_cannot_be_changed():
    result = steered(scenario(), lambda edits, round: round == 10 and edits.cut(0, 1))
    path = result.folder / "scenario.toml"
    path.write_text(path.read_text().replace("rounds = [10]", "rounds = [10, 20]"))
    with pytest.raises(agentsim.InputError, match=r"faults\[0\].rounds was"):
        agentsim.resume("out", rounds=40)


def test_healing_one_link_of_a_partition_leaves_the_others_cut():
    def act(edits, round):
        if round == 5:
            edits.partition([0, 1])
            edits.cut(2, 3)
            edits.heal(2, 3)
        if round == 11:
            edits.heal(2, 1)

    result = steered(scenario("ring:4", 20, mixing__rule="metropolis"), act)
    assert [(f["kind"], f["rounds"]) for f in stored_faults(result)] == [
        ("partition", [5, 11]),
        ("outage", [11]),
    ]
    lost = {(r["sender"], r["receiver"]): int(r["dropped"]) for r in rows("out/links.csv")}
    two_a_round = {("1", "2"): 12, ("2", "1"): 12, ("0", "3"): 32, ("3", "0"): 32}
    assert {link: n for link, n in lost.items() if n} == two_a_round


def test_changes_that_would_end_the_run_are_refused():
    def act(edits, round):
        edits.crash(0, ())
        with pytest.raises(agentsim.InputError, match="last agent"):
            edits.crash(1, ())
        for harm in (partial(edits.cut, 0, 1), partial(edits.set_loss, 0.9)):
            with pytest.raises(agentsim.InputError, match="link_timeout"):
                harm()

    assert steered(scenario("path:2", 3, algorithm__on_loss="retransmit"), act).status == "done"


@pytest.mark.parametrize("engine", ["asyncio", "zmq"])
def test_agents_on_their_own_clocks_can_be_steered_and_held(engine):
    def act(edits, round):
        if round == 3:
            edits.cut(0, 1)
        if round == 5:
            viewer.session.engine.attend()
            edits.heal_all()

    keys = {"network__sync": False, "network__tick": "30ms"}
    tables = scenario(rounds=7, faults=[{"kind": "compute", "time": "3ms"}], **keys)
    viewer, choice = Viewer(act), EngineChoice(engine, 2 if engine == "zmq" else None, None)
    result = signals.blocking(partial(start, tables, {}, "out", False, choice, False, live=viewer))
    assert 0 < result.summary["messages"]["dropped"] < result.summary["messages"]["sent"] / 4
    assert np.array_equal(agentsim.replay("out").models, result.models)
