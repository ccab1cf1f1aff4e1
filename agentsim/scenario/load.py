"""Scenarios from TOML files and dicts, with overrides."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import cast

import numpy as np

from agentsim.faults.kinds import KINDS
from agentsim.inputs import cost_lists
from agentsim.inputs.data import site_files
from agentsim.inputs.files import bundled
from agentsim.inputs.graphs.source import is_file
from agentsim.inputs.toml_file import read_toml
from agentsim.problem_kinds.choice import kind_in
from agentsim.problem_kinds.start_and_optimum import is_function, is_word
from agentsim.scenario.settings import Scenario
from agentsim.scenario.validate import validate
from agentsim.support import log, paths, plugins
from agentsim.support.errors import InputError, blame, suggest
from agentsim.support.types import Tables, UserObject

Source = str | os.PathLike[str] | Mapping[str, UserObject] | None

FILE_KEYS = (
    *(("topology", "graph"), ("mixing", "file"), ("faults", "file")),
    *(("problem", key) for key in ("data", "test_data", "start", "optimum", "costs")),
)
PLUGIN_KEYS = (
    *(("problem", "kind"), ("problem", "costs"), ("algorithm", "name"), ("algorithm", "schedule")),
    *(("faults", "kind"), ("network", "compress"), ("", "observe")),
    *(("problem", "constraint"), ("problem", "optimum"), ("faults", "how")),
)
_QUOTED_OR_NUMBER = re.compile(
    r""""(?:[^"\\]|\\.)*"|'[^']*'|(?<![\w.])(?P<digits>\d+\.\d*|\.\d+)(?=[eE][-+]?\d|[\s,\]}]|$)"""
)


def load(source: Source, overrides: Mapping[str, UserObject] | None = None) -> Scenario:
    """Paths in a file are relative to it; those in a dict or an override, to the working folder."""
    tables = read(source)
    with blame_source(source):
        return validate(overridden(tables, overrides or {}))


def read(source: Source) -> Tables:
    """The scenario's tables, unchecked. None is the demo, and a run folder its scenario."""
    if isinstance(source, Mapping):
        return anchored(dict(source), Path())
    if not isinstance(source, str | os.PathLike | None):
        raise InputError(f"a scenario is a path or a dict, not a {type(source).__name__}.")
    path = bundled("scenarios") / "demo.toml" if source is None else Path(source)
    path = path / "scenario.toml" if path.is_dir() else path
    with blame(path):
        return anchored(read_toml(path), path.parent)


def blame_source(source: Source) -> AbstractContextManager[None]:
    return blame(source) if isinstance(source, str | os.PathLike) else nullcontext()


def overridden(tables: Tables, overrides: Mapping[str, UserObject]) -> Tables:
    """`faults.1.rate` names a fault by position, and `faults.drop.rate` by kind, adding one if
    there is none. A value of None removes a key."""
    tables = _copy(tables)
    for key, value in overrides.items():
        *path, last = re.sub(r"\[(\d+)\]", r".\1", key).strip().split(".")
        place = tables
        for part, following in zip(path, [*path[1:], last], strict=False):
            if isinstance(place, dict):
                place = place.setdefault(part, [] if part == "faults" else {})
            elif isinstance(place, list) and following:
                place = _find_fault(place, part, key)
        if not isinstance(place, dict):
            raise InputError(f"{key} cannot be set. Write it like algorithm.step or faults.0.rate.")
        if value is None:
            place.pop(last, None)
        else:
            place[last] = _copy(value)
    return anchored(tables, Path())


def parse_value(text: str, key: str = "") -> UserObject:
    """A value from a command line: TOML if it is that, `none` to unset, and else plain text.
    Unlike in TOML, a number may begin or end with its point."""
    if key == "mixing.rule" and text.strip().lower() == "none":
        log.note("mixing.rule=none is the default. For no cooperation: 'mixing.rule=\"none\"'")
    if text.strip().lower() == "none":
        return None
    try:
        value = tomllib.loads(f"value = {_QUOTED_OR_NUMBER.sub(_with_zeros, text)}")["value"]
    except (ValueError, RecursionError):
        return text.strip() or text
    return text if hasattr(value, "isoformat") else value


def _with_zeros(match: re.Match[str]) -> str:
    if not match["digits"]:
        return match[0]
    whole, _, fraction = match["digits"].partition(".")
    return f"{whole or 0}.{fraction or 0}"


def entries(tables: Tables, keys: tuple[tuple[str, str], ...]) -> list[tuple[Tables, str]]:
    """The tables that hold one of these keys, each with the key. A list of data files
    counts as a table, with their places as its keys."""
    found = []
    for section, key in keys:
        holders = tables.get(section) if section else tables
        for table in holders if isinstance(holders, list) else [holders]:
            if isinstance(table, dict) and key in table and _is_of(keys, key, table):
                if key == "data" and site_files.is_list_of_files(table[key]):
                    found += [(table[key], cast(str, place)) for place in range(len(table[key]))]
                else:
                    found.append((table, key))
    if keys is PLUGIN_KEYS and (code_options := kind_in(tables).code_options):
        options = tables["problem"].get("options")
        if isinstance(options, dict):
            found += [(options, key) for key in code_options if key in options]
    return found


def all_entries(tables: Tables) -> list[tuple[Tables, str]]:
    return entries(tables, FILE_KEYS) + entries(tables, PLUGIN_KEYS)


def _is_of(keys: tuple[tuple[str, str], ...], key: str, table: Tables) -> bool:
    """Costs and the optimum are code if a function makes them, and else a file. A word is
    neither."""
    value = table[key]
    if key == "how":  # the user's own injector may have an argument of that name
        return isinstance(table.get("kind"), str) and table["kind"] in KINDS
    if key == "constraint":
        return not isinstance(value, dict)
    if key == "optimum" and not is_word(key, value):
        return is_function(value) == (keys is PLUGIN_KEYS)
    if key == "costs":
        return (isinstance(value, list) or cost_lists.is_stored(value)) == (keys is FILE_KEYS)
    return not is_word(key, value)


def _find_fault(faults: list[UserObject], name: str, key: str) -> UserObject:
    if name.isdecimal():
        if int(name) >= len(faults):
            raise InputError(f"{key}: the scenario has {len(faults)} faults, counted from 0.")
        return faults[int(name)]
    matches = [fault for fault in faults if isinstance(fault, dict) and fault.get("kind") == name]
    if len(matches) > 1:
        raise InputError(f"{key}: there are several {name} faults. Name one by position instead.")
    if not matches and name not in KINDS:
        raise InputError(f"{key}: {name!r} is not a fault. {suggest(name, KINDS)}")
    if not matches:
        faults.append({"kind": name})
    return (matches or faults)[-1]


def anchored(tables: Tables, folder: Path) -> Tables:
    """A copy in which the paths, relative to `folder`, are absolute."""
    tables = dict(_copy(tables))
    if isinstance(tables.get("faults"), list):
        tables["faults"] = [{"kind": f} if callable(f) else f for f in tables["faults"]]
    for table, key in all_entries(tables):
        if isinstance(table[key], str):
            table[key] = paths.from_text(table[key])
    for table, key in entries(tables, (("problem", "data"),)):
        if key == "data" and isinstance(table[key], str):
            table[key] = site_files.expanded(table[key].replace("\\", "/"), folder)
    for table, key in entries(tables, FILE_KEYS):
        if isinstance(table[key], list) and key == "graph":
            table[key] = [_anchored_path(key, each, folder) for each in table[key]]
        else:
            table[key] = _anchored_path(key, table[key], folder)
    for table, key in entries(tables, PLUGIN_KEYS):
        if plugins.is_reference(table[key]):
            table[key] = plugins.anchor(table[key], folder)
    return tables


def _anchored_path(key: str, value: UserObject, folder: Path) -> UserObject:
    if not isinstance(value, str) or (key == "graph" and not is_file(value, folder)):
        return value
    value = value.replace("\\", "/")
    if re.match(r"[A-Za-z]:/", value) and os.name != "nt":
        raise InputError(f"{value} is on a Windows drive. Give a path on this machine.")
    return os.path.normpath((folder / Path(value).expanduser()).absolute())


def _copy(value: UserObject) -> UserObject:
    """A copy of the plain containers, with Python's variety reduced to TOML's."""
    if type(value) is dict or (isinstance(value, Mapping) and not hasattr(value, "files")):
        return {key: _copy(item) for key, item in value.items() if item is not None}
    if hasattr(value, "gradient") or hasattr(value, "update") or callable(value):
        return value  # the user's part, which may be a named tuple
    if isinstance(value, list | tuple | range):
        return [_copy(item) for item in value]
    if isinstance(value, os.PathLike):
        return str(Path(value).absolute())
    return value.item() if isinstance(value, np.generic) else value
