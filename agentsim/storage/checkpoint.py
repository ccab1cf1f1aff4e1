"""`checkpoint.msgpack`: all that a run needs to go on."""

from dataclasses import dataclass
from pathlib import Path

from agentsim.agents.snapshots import CoordinatorSnapshot, Snapshot
from agentsim.algorithms.interface import Exchange
from agentsim.scenario.setup import Setup
from agentsim.storage import migrations, places
from agentsim.support import packing, writing
from agentsim.support.code_digest import Digest
from agentsim.support.errors import InputError, command
from agentsim.support.log import Event
from agentsim.support.packing import Record, typed

FORMAT = 4
CHECKPOINT = "checkpoint.msgpack"


class Checkpoint(Record):
    identity: dict[str, str]
    """Of the scenario and its files."""
    lengths: dict[str, int]
    """Of the folder's streams, in bytes."""
    engine: str
    seconds: float
    events: list[Event]
    coordinator: CoordinatorSnapshot
    agents: Snapshot | None
    """None before the first round."""
    code: Digest | None = None
    """Of the user's parts."""
    open_after: int | None = None
    """Of a live run: this round, after which the scenario's faults may have been amended."""
    exchanges: list[Exchange] | None = None
    """Those of a round, by which the agents' part is laid out. Earlier formats do not say."""
    sites: dict[str, str] | None = None
    """The fingerprints of the private sites' files."""

    def write(self, folder: Path) -> None:
        writing.write(folder / CHECKPOINT, packing.seal(FORMAT, self))


class Heading(Record):
    """What can be read of every format."""

    identity: dict[str, str]
    code: Digest | None = None
    open_after: int | None = None
    sites: dict[str, str] | None = None


class _BlockLayout(Record):
    network: dict[str, object] | None = None


class _AgentsLayout(Record):
    agents: dict[int, dict[str, object]]
    block: _BlockLayout | None = None


class _Layout(Record):
    agents: _AgentsLayout | None


@dataclass
class StoredCheckpoint:
    """One of any format. An older one can be understood only with the run's scenario."""

    path: Path
    version: int
    content: object

    @classmethod
    def read(cls, folder: Path) -> "StoredCheckpoint":
        path = folder / CHECKPOINT
        if not path.is_file():
            if (folder / "state.npz").exists() and (folder / "scenario.toml").exists():
                again = command("run", folder)
                raise InputError(f"{folder} has no checkpoint. Start again: {again}")
            raise InputError(f"{folder} has no checkpoint. {places.KILLED_EARLY}")
        return cls(path, *places.read_sealed(path, FORMAT))

    @property
    def heading(self) -> Heading:
        with places.damage(self.path):
            return typed(Heading, self.content)

    @property
    def exchanges_in_a_round(self) -> int:
        """How many the agents' part has places for. 0 if there is none, or in format 1."""
        with places.damage(self.path):
            stored = typed(_Layout, self.content).agents if self.version > 1 else None
        if stored is None:
            return 0
        parts = [*stored.agents.values(), (stored.block and stored.block.network) or {}]
        return max(len(typed(list[object], each.get("policies", []))) for each in parts)

    def for_setup(self, setup: Setup) -> Checkpoint:
        with places.damage(self.path):
            content = self.content
            for step in migrations.CHECKPOINT_STEPS[self.version - 1 :]:
                content = step(content, setup)
            return typed(Checkpoint, content)
