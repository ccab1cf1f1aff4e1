"""A run folder while it is written.

Streams grow round by round. A checkpoint notes their lengths, and resuming cuts them back to
those, so the files end as if nothing had happened. All other files are replaced whole.
"""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import tomli_w

from agentsim.coordinator.coordinator import PlayedRound
from agentsim.coordinator.link_counts import LATER_COLUMNS, LINK_COLUMNS
from agentsim.coordinator.metrics import COLUMNS
from agentsim.engines.replay import RoundRecord
from agentsim.faults.base import Fault
from agentsim.inputs.files import read_text
from agentsim.network.per_agent.links import TRACE_COLUMNS
from agentsim.scenario.load import all_entries, load
from agentsim.scenario.setup import Setup
from agentsim.storage import metrics_file, places, scenario_files
from agentsim.storage.checkpoint import CHECKPOINT
from agentsim.storage.metrics_file import METRICS
from agentsim.storage.model_file import MODEL, write_model
from agentsim.storage.run_data import RunData, final_arrays, read_summary
from agentsim.storage.summary import Summary
from agentsim.support import limits, packing, paths, writing
from agentsim.support.errors import InputError
from agentsim.support.log import Event
from agentsim.support.types import Tables

ARRIVALS, SEQUENCE = "arrivals.msgpack", "sequence.npz"
FILES = (
    *(METRICS, "events.jsonl", "trace.csv", ARRIVALS, CHECKPOINT, "state.npz", "links.csv"),
    *("report.html", "graph.json", SEQUENCE, *scenario_files.GIVEN.values(), "scenario.toml"),
    *(MODEL, "summary.json"),
)


def check_free(path: Path, overwrite: bool) -> None:
    places.check_writable(path)
    if places.check_unused(path, FILES, "summary.json", "a run") and not (
        overwrite or _never_began(path)
    ):
        raise InputError(
            f"{path} holds a run already. Choose another --out, go on with `agentsim resume`, or "
            "replace it with --overwrite."
        )


def _never_began(path: Path) -> bool:
    """Whether a run was killed while it made this folder."""
    begun = any((path / name).exists() for name in (CHECKPOINT, "state.npz", ARRIVALS))
    if begun or read_summary(path)["status"] != "running":
        return False
    metrics = path / METRICS
    return not metrics.exists() or metrics.stat().st_size <= len(metrics_file.header([]))


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.streams: dict[str, IO[bytes]] = {}
        self.identity: dict[str, str] = {}
        self.more: list[str] = []
        """The further columns of the metrics."""
        self.is_live = False
        """Whether its faults may be amended."""

    def create(self, setup: Setup, summary: Summary, overwrite: bool) -> None:
        """The caller holds the folder's lock."""
        check_free(self.path, overwrite)
        setup.check_storable()
        tables, files = scenario_files.freeze(setup)
        rows = setup.scenario.rounds // setup.scenario.metrics_every
        if self.is_live and setup.scenario.rounds == limits.ROUNDS:  # it ends when it is told to
            rows = 0
        state = 8 * setup.problem.size * (8 * setup.graph.size + 4 * len(setup.graph.edges))
        places.check_writable(self.path, 100 * rows + state + 2**20)
        inputs = {path.resolve() for path in scenario_files.input_files(tables)}
        for table, key in all_entries(tables):
            table[key] = paths.as_text(table[key])
        text = scenario_text(tables)
        with writing.disk_errors(self.path):  # no kill may leave it beside the new run's files
            (self.path / CHECKPOINT).unlink(missing_ok=True)
        self.write_summary(summary)
        for name in FILES[:-2]:
            if (self.path / name).resolve() not in inputs:
                with writing.disk_errors(self.path / name):
                    (self.path / name).unlink(missing_ok=True)
        files["graph.json"] = writing.json_text(setup.graph.node_link(), None).encode()
        files[SEQUENCE] = setup.sequence.to_bytes()
        for name, content in files.items():
            if (self.path / name).resolve() not in inputs:
                writing.write(self.path / name, content)
        writing.write(self.path / "scenario.toml", text)
        self.identity = run_identity(self.path)

    def amend(self, faults: list[Fault]) -> None:
        """Those that are stored keep their files and code as they were named."""
        path = self.path / "scenario.toml"
        tables = tomllib.loads(read_text(path))
        stored = tables.setdefault("faults", [])
        for old, fault in zip(stored, faults, strict=False):
            old |= fault.model_dump(include={"rounds", "state"}, exclude_none=True)
        stored += map(scenario_files.table_of, faults[len(stored) :])
        writing.write(path, scenario_text(tables))
        self.identity = scenario_files.with_faults(self.identity, faults)

    @contextmanager
    def streaming(self, setup: Setup, lengths: dict[str, int]) -> Iterator[None]:
        network = setup.scenario.network
        headers = {METRICS: metrics_file.header([]).decode(), "events.jsonl": ""}
        headers |= {"trace.csv": writing.csv_text([TRACE_COLUMNS])} if network.trace else {}
        headers |= {ARRIVALS: ""} if network.clock == "wall" else {}
        try:
            for name, header in headers.items():
                path, length = self.path / name, lengths.get(name, 0)
                if length and not (path.is_file() and path.stat().st_size >= length):
                    raise InputError(f"{path} is shorter than at the checkpoint. Restore it.")
                with writing.disk_errors(path):
                    self.streams[name] = stream = path.open("ab")
                    stream.truncate(length)
                    stream.seek(length)
                    stream.write(b"" if length else header.encode())
            self.more = (
                metrics_file.further_names(self.path / METRICS) if lengths.get(METRICS) else []
            )
            yield
        finally:
            for each in self.streams.values():
                _close(each)

    def add_round(self, played: PlayedRound) -> None:
        if played.metrics:
            more = played.more | played.metrics.work._asdict() | played.more
            if new := [name for name in more if name not in self.more and name not in COLUMNS]:
                self._add_columns(new)
            self._append(METRICS, metrics_file.line(played.metrics, self.more, more))
        if played.report.events.trace:
            self._append("trace.csv", writing.csv_text(sorted(played.report.events.trace)).encode())
        if ARRIVALS in self.streams:
            self._append(ARRIVALS, packing.pack(RoundRecord.of(played)))

    def add_event(self, event: Event) -> None:
        self._append("events.jsonl", writing.json_text(event, None).encode())

    def flush(self) -> None:
        with writing.disk_errors(self.path):
            for stream in self.streams.values():
                stream.flush()

    def settle(self) -> dict[str, int]:
        """Put the streams safely on the disk, and give their lengths."""
        self.flush()
        with writing.disk_errors(self.path):
            for stream in self.streams.values():
                os.fsync(stream.fileno())
        return {name: stream.tell() for name, stream in self.streams.items()}

    def write_summary(self, summary: Summary) -> None:
        writing.write(self.path / "summary.json", writing.json_text(summary))

    def finish(self, result: RunData) -> None:
        self.flush()
        writing.write(self.path / "state.npz", writing.npz_bytes(**final_arrays(result)))
        if result._form:
            write_model(self.path, result._form)
        links = {name: result.links[name].tolist() for name in LINK_COLUMNS}
        for end in ("sender", "receiver"):
            links[f"{end}_label"] = [result.labels[k] for k in links[end]]
        for name in LATER_COLUMNS:  # behind the first release's, which keep their places
            links[name] = links.pop(name)
        rows = zip(*links.values(), strict=True)
        writing.write(self.path / "links.csv", writing.csv_text([list(links), *rows]))
        self.write_summary(result.summary)

    def _add_columns(self, names: list[str]) -> None:
        path = self.path / METRICS
        self.more += names
        with writing.disk_errors(path):
            self.streams[METRICS].close()
            metrics_file.widen(path, self.more, len(names))
            self.streams[METRICS] = path.open("ab")

    def _append(self, name: str, content: bytes) -> None:
        try:
            self.streams[name].write(content)
        except OSError:
            with writing.disk_errors(self.path / name):
                raise


_NUMBERS = re.compile(r"(?m)(?<= = )\[\n[][\s\d,]*?^\]$")
"""An array of whole numbers, or of such arrays, with each on a line of its own."""


def scenario_text(tables: Tables) -> str:
    try:
        return _NUMBERS.sub(_on_one_line, tomli_w.dumps(tables))
    except TypeError as error:
        raise InputError(
            f"the scenario cannot be stored: {error}. Give options as numbers, text and lists."
        ) from None


def _on_one_line(numbers: re.Match[str]) -> str:
    return re.sub(r",?\s*\]", "]", " ".join(numbers[0].split()).replace("[ ", "["))


def run_identity(path: Path) -> dict[str, str]:
    """Of a folder's scenario, however long it is to run, be waited for or be watched."""
    patience = (f"network.{key}" for key in ("max_tries", "round_timeout", "heartbeat_timeout"))
    return scenario_files.identity(
        load(path, dict.fromkeys(["rounds", "stop_at_db", "observe", *patience]))
    )


def read_arrivals(folder: Path) -> Iterator[RoundRecord]:
    path = folder / ARRIVALS
    if not path.is_file():
        raise InputError(f"{path} is missing. Restore it from a copy.")
    with places.damage(path), path.open("rb") as file:
        yield from (packing.typed(RoundRecord, each) for each in packing.unpack_each(file))


def set_rounds(folder: Path, rounds: int) -> None:
    path = folder / "scenario.toml"
    writing.write(path, scenario_text(tomllib.loads(read_text(path)) | {"rounds": rounds}))


def _close(stream: IO[bytes]) -> None:
    with suppress(OSError):  # a full disk has been reported by the flush before
        stream.close()
