"""A scenario as plain tables and files, from which it can be built again elsewhere."""

import hashlib
import json
import re
from copy import copy
from functools import partial
from pathlib import Path

from agentsim.faults.base import Fault
from agentsim.faults.kinds import KINDS
from agentsim.faults.own import OwnFault
from agentsim.inputs import cost_lists
from agentsim.inputs.arrays import in_pieces
from agentsim.inputs.data import idx
from agentsim.inputs.data.given import STORED_DATA, given_arrays
from agentsim.inputs.data.site_files import is_list_of_files
from agentsim.inputs.fields import Section
from agentsim.inputs.files import fingerprint, raw_bytes
from agentsim.inputs.graphs.assemble import from_networkx
from agentsim.inputs.graphs.keys import GraphKeys
from agentsim.inputs.graphs.source import load_graph
from agentsim.inputs.sequences import given_sequence
from agentsim.inputs.vectors import given_vectors
from agentsim.mixing.rules import CONTACTS
from agentsim.scenario.load import FILE_KEYS, PLUGIN_KEYS, entries
from agentsim.scenario.settings import SECTIONS, Scenario
from agentsim.scenario.setup import Setup
from agentsim.support import log, plugins, writing
from agentsim.support.errors import blame
from agentsim.support.types import Tables, UserObject

GIVEN = {
    "graph": "given-graph.json",
    "data": STORED_DATA,
    "test_data": "given-test-data.npz",
    "file": "given-sequence.npz",
    "start": "given-start.npz",
    "optimum": "given-optimum.npz",
    "costs": cost_lists.FILE,
}
"""The files that stand for what Python gave as objects."""
_WITHOUT_OPTIONS = ("observe", "schedule", "loss", "constraint", "optimum", "how")
"""Keys for the user's code that have no table for its arguments."""
_KIND = re.compile(r"faults\[\d+\]\.kind")


def freeze(setup: Setup, *, keep_objects: bool = False) -> tuple[Tables, dict[str, bytes]]:
    """The tables with every default filled in, and the files for objects.

    The user's injectors, cost and algorithm become import paths, unless `keep_objects`.
    """
    tables = _tables(setup.scenario, defaults=True)
    for section, key in setup.unused_keys:
        tables[section].pop(key, None)
    if not keep_objects:
        _name_objects(tables)
        if str(tables.get("observe")).startswith("<object>"):
            del tables["observe"]  # the run does not depend on it
    return tables, _file_objects(tables, keep_objects)


def gather(tables: Tables, files: dict[str, bytes]) -> None:
    """Move the user's own files into `files` as well, for a machine that cannot see them."""
    for number, (table, key, path) in enumerate(_inputs(tables)):
        name = f"input-{number}/{path.name}"
        for member in idx.members(path):
            folder = name if path.is_dir() else f"input-{number}"
            files[f"{folder}/{member.name}"] = raw_bytes(member)
        table[key] = table[key].replace(str(path), name)


def input_files(tables: Tables) -> list[Path]:
    return [member for _, _, path in _inputs(tables) for member in idx.members(path)]


def identity(scenario: Scenario) -> dict[str, str]:
    """The keys that are not at their defaults, with each file's hash in place of its path.

    Equal identities give equal results, wherever the files lie and whichever keys a later
    release adds.
    """
    tables = _tables(scenario, defaults=False)
    _name_objects(tables)
    files = _file_objects(tables)
    for table, key in entries(tables, FILE_KEYS):
        if content := files.get(table[key]):
            table[key] = f"sha256:{hashlib.sha256(content).hexdigest()}"
            if key == "costs" and b"<object>" in content:
                table[key] = f"<object> {table[key]}"
    for table, key in entries(tables, PLUGIN_KEYS):
        importable = plugins.is_reference(table[key]) and not plugins.split(table[key])[0].endswith(
            ".py"
        )
        if importable and (module := plugins.module_file(table[key])):
            table[key] += f" sha256:{fingerprint(module)}"
    for table, key, path in _inputs(tables):
        hashes = "+".join(map(fingerprint, idx.members(path)))
        table[key] = table[key].replace(str(path), f"sha256:{hashes}")
    sections = {f"{name}.": tables.pop(name) for name in SECTIONS}
    sections |= {f"faults[{i}].": fault for i, fault in enumerate(tables.pop("faults", []))}
    return {
        prefix + key: json.dumps(value, sort_keys=True, default=repr)
        for prefix, table in {"": tables, **sections}.items()
        for key, value in table.items()
    }


def difference(old: dict[str, str], new: dict[str, str]) -> str | None:
    """The first way in which two identities differ, in words."""
    for key in dict.fromkeys([*old, *new]):
        before, now = (each.get(key, "the default") for each in (old, new))
        if "sha256:" in before and "sha256:" in now and before != now:
            return f"the file of {key} has changed"
        if before != now:
            return f"{key} was {before[:40]} and is now {now[:40]}"
    return None


def with_faults(identity: dict[str, str], faults: list[Fault]) -> dict[str, str]:
    """After some faults were ended, and built-in ones without files added."""
    amended = dict(identity)
    for number, fault in enumerate(faults):
        prefix = f"faults[{number}]."
        for key, value in table_of(fault, defaults=False).items():
            if key in ("rounds", "state") or prefix + "kind" not in identity:
                amended[prefix + key] = json.dumps(value, sort_keys=True)
    return amended


def up_to(identity: dict[str, str], round: int) -> dict[str, str]:
    """Without what a viewer can do to the faults after that round."""
    past = dict(identity)
    for fault in (key.removesuffix("kind") for key in identity if _KIND.fullmatch(key)):
        window = json.loads(past.pop(fault + "rounds", "[1]"))
        start, until = window[0], window[1] if window[1:] else None
        kind = KINDS.get(json.loads(past[fault + "kind"]), OwnFault)
        if start > round and kind.added_by_viewer:
            past = {key: value for key, value in past.items() if not key.startswith(fault)}
            continue
        past[fault + "rounds"] = json.dumps([max(1, start), min(until or round + 1, round + 1)])
        if until is None and "state" in kind.model_fields:
            past[fault + "state"] = '"lost"'
    return past


def table_of(section: Section, *, defaults: bool = True) -> Tables:
    fields = type(section).model_fields
    plain = (bool, int, float, str, list, dict)
    usual = {key: field.get_default(call_default_factory=True) for key, field in fields.items()}
    return {
        # Their objects may be replaced by names, and their files by hashes.
        key: copy(value) if key == "options" or is_list_of_files(value) else value
        for key, value in section
        if value is not None and (key != "options" or value)
        if defaults or type(value) not in plain or not _equal(value, usual.get(key))
    }


def _tables(scenario: Scenario, *, defaults: bool) -> Tables:
    table = partial(table_of, defaults=defaults)
    tables = {k: v for k, v in table(scenario).items() if k not in (*SECTIONS, "faults")}
    nested: Tables = {name: table(getattr(scenario, name)) for name in SECTIONS}
    faults = {"faults": list(map(table, scenario.faults))} if scenario.faults else {}
    return tables | nested | faults


def _equal(value: UserObject, default: UserObject) -> bool:
    return type(value) is type(default) and bool(value == default)


def _file_objects(tables: Tables, keep_objects: bool = False) -> dict[str, bytes]:
    files = {}
    for table, key in entries(tables, FILE_KEYS):
        if isinstance(given := table[key], str) or (key == "costs" and keep_objects):
            continue
        if key == "graph":
            with log.collect(quiet=True):
                keys = GraphKeys(values=table.pop("values", None), directed=table.get("directed"))
                if isinstance(given, list):
                    graph = load_graph(
                        given, tables.get("seed", 0), keys._replace(largest_component=True)
                    )
                else:
                    graph = from_networkx(
                        given, keys._replace(timed=tables["mixing"].get("rule") == CONTACTS)
                    )
            content = writing.json_text(graph.node_link(), None).encode()
        elif key == "costs":
            content = cost_lists.to_bytes(given)
        elif key in ("start", "optimum"):
            with blame(f"problem.{key}"):
                content = writing.npz_bytes(values=given_vectors(given))
        elif key in ("data", "test_data"):
            content = writing.npz_bytes(**in_pieces(given_arrays(given)))
        else:
            with log.collect(quiet=True):
                content = given_sequence(given).to_bytes()
        table[key], files[GIVEN[key]] = GIVEN[key], content
    return files


def _name_objects(tables: Tables) -> None:
    for table, key in entries(tables, PLUGIN_KEYS):
        if not isinstance(table[key], str):
            table[key], options = plugins.describe(table[key])
            if options and key in _WITHOUT_OPTIONS:
                table[key], options = f"<object>:{plugins.short_name(table[key])}", {}
            if key == "model" or any(table is fault for fault in tables.get("faults", [])):
                table.update(options | table)
            elif options:
                table["options"] = options | table.get("options", {})


def _inputs(tables: Tables) -> list[tuple[Tables, str, Path]]:
    """The user's files that the tables name: graph, sequence, data, traces and code."""
    named = [(table, key, table[key]) for table, key in entries(tables, FILE_KEYS)]
    named += [
        (table, key, plugins.split(table[key])[0])
        for table, key in entries(tables, PLUGIN_KEYS)
        if plugins.is_reference(table[key])
    ]
    return [(t, k, Path(n)) for t, k, n in named if isinstance(n, str) and Path(n).is_absolute()]
