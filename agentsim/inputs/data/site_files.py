"""Data that come as one file for each agent, or as LEAF's JSON of users: which they are, and whose.

A *site* is an agent that has rows of its own.
"""

import glob
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from agentsim.inputs.data import idx, leaf
from agentsim.support import log
from agentsim.support.errors import InputError, blame, count, listing
from agentsim.support.names import fold
from agentsim.support.types import UserObject

_NO_TABLE = re.compile(
    r"(?i)^[.~]|^(readme|licen[cs]e|thumbs\.db|desktop\.ini)|\.(md|toml|py|pdf|png|html|ya?ml)$"
)


class SiteFile(NamedTuple):
    name: str
    path: str
    user: str | None = None
    """In a LEAF file."""


def expanded(given: str, folder: Path) -> str | list[str]:
    """The files of a pattern or a folder, relative to `folder`. Anything else is left as it is."""
    path = folder / Path(given).expanduser()
    if path.is_dir() and not idx.has_images(path):
        found = list(path.iterdir())
    elif glob.has_magic(given) and not path.exists():
        pattern = Path(given).expanduser()
        root = Path(pattern.anchor) if pattern.anchor else folder
        found = list(root.glob(str(pattern.relative_to(pattern.anchor))))
    else:
        return given
    tables = [each for each in found if each.is_file() and not _NO_TABLE.search(each.name)]
    return sorted((str(each.absolute()) for each in tables), key=_by_number) or given


def is_list_of_files(data: UserObject) -> bool:
    return isinstance(data, list) and bool(data) and all(isinstance(each, str) for each in data)


def are_site_files(data: UserObject) -> bool:
    if isinstance(data, str) and glob.has_magic(data) and not Path(data).exists():
        raise InputError("no file matches this pattern. Check it, and the folder it starts from.")
    return is_list_of_files(data) or (isinstance(data, str) and leaf.is_leaf(Path(data)))


def by_agent(data: UserObject, labels: Sequence[str]) -> list[SiteFile]:
    """Sites go to the agents that bear their names, or else to the agents in order."""
    sites = _sites([data] if isinstance(data, str) else data)
    names = [site.name for site in sites]
    if len(sites) != len(labels):
        raise InputError(
            f"it has {count(len(sites), 'site')} ({listing(names)}), but the graph has "
            f'{count(len(labels), "agent")}. Use a graph such as "ring:{len(sites)}".'
        )
    named = {fold(site.name): site for site in sites}
    lacking = [label for label in labels if fold(label) not in named]
    if not lacking:
        return [named[fold(label)] for label in labels]
    if len(lacking) < len(labels) and not all(map(str.isdecimal, labels)):
        spare = [name for name in names if fold(name) not in set(map(fold, labels))]
        raise InputError(
            f"some names match, but no site is named {listing(lacking)}, and no agent "
            f"{listing(spare)}. Rename the files or the graph's nodes."
        )
    log.note(f"Agents {listing(labels, 3)} are, in order, the sites {listing(names, 12)}.")
    return sites


def of_peer(path: Path, agent: str) -> SiteFile:
    """Of a LEAF file with several users, a peer takes the one that its agent is named for."""
    sites = _sites([str(path)])
    own = sites if len(sites) == 1 else [site for site in sites if fold(site.name) == fold(agent)]
    if not own:
        raise InputError(f"{path} has no user named {agent!r}. Give a file with one user.")
    return own[0]


def _sites(paths: list[str]) -> list[SiteFile]:
    if twice := [path for path, times in Counter(paths).items() if times > 1]:
        raise InputError(f"{twice[0]} is listed twice. Give each site's file once.")
    stems = [re.sub(r"(?i)\.\w+(\.(gz|bz2|xz|zip))?$", "", Path(path).name) for path in paths]
    if len(set(stems)) < len(stems):  # as in north/rows.csv and south/rows.csv
        folders = [Path(path).parent.name for path in paths]
        stems = folders if len(set(folders)) == len(paths) else paths
    sites = []
    for stem, path in zip(stems, paths, strict=True):
        with blame(path):
            users = leaf.users(Path(path)) if leaf.is_leaf(Path(path)) else None
        sites += [SiteFile(user, path, user) for user in users] if users else [SiteFile(stem, path)]
    return sites


def _by_number(path: str) -> list[tuple[int, str]]:
    """So that site2 comes before site10."""
    return [(int(p), "") if p.isdecimal() else (-1, p) for p in re.split(r"(\d+)", path)]
