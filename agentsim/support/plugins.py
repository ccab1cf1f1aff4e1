"""Users' own injectors, costs and algorithms, named as `module:name` or `file.py:name`."""

import importlib.util
import inspect
import re
import sys
from contextlib import suppress
from functools import cache, partial, reduce
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from agentsim.support import code_digest
from agentsim.support.errors import InputError, suggest, user_errors
from agentsim.support.streams import key
from agentsim.support.types import Tables, UserObject

_FILE_MODULE = "_agentsim_plugin_"

loaded: set[str] = set()
"""The references that this process has followed."""


class Part(NamedTuple):
    """Something that a scenario names, such as an algorithm or a schedule, before it is made."""

    source: UserObject
    """A built-in name, a reference, or the user's object."""
    options: Tables


def is_reference(name: object) -> bool:
    """A name cannot start with a digit, as in the compressor `top:10%`."""
    return isinstance(name, str) and bool(re.search(r":(?![\d.]+%?$)|\.py$", name))


def is_own(part: UserObject) -> bool:
    return is_reference(part) or not isinstance(part, str)


def split(reference: str) -> tuple[str, str]:
    """The module or file, and the name in it; no name stands for the module itself."""
    if reference.endswith(".py"):
        return reference, ""
    source, _, name = reference.rpartition(":")
    return source, name


def anchor(reference: str, folder: Path) -> str:
    """The same reference, with the full path of its file if that lies in `folder`."""
    source, name = split(reference)
    relative = source if source.endswith(".py") else source.replace(".", "/") + ".py"
    path = folder / relative.replace("\\", "/")
    return f"{path.absolute()}:{name}" if source.endswith(".py") or path.is_file() else reference


def make(thing: UserObject, options: Tables) -> UserObject:
    """The object that `thing` names or is. A class is called with the options, and a function
    gets them as keywords."""
    name = thing if isinstance(thing, str) else describe(thing)[0]
    found = find(thing)
    with user_errors(name):
        if inspect.isclass(found):
            return found(**options)
        if options:
            inspect.signature(found).bind_partial(**options)
            return partial(found, **options)
        return found


def find(thing: UserObject) -> UserObject:
    return _load(thing) if isinstance(thing, str) else thing


def imported(reference: str) -> UserObject:
    """What a reference to a file names in the program's own import of that file, if it has one."""
    source, name = split(reference)
    for module in list(sys.modules.values()):
        space = vars(module) if type(module) is ModuleType else {}
        if space.get("__file__") == source and not module.__name__.startswith(("__", _FILE_MODULE)):
            with suppress(AttributeError):
                return reduce(getattr, name.split("."), module) if name else module
    return None


def describe(thing: UserObject, *, arrays: bool = False) -> tuple[str, Tables]:
    """The reference and options that would make an equal object in another process. With `arrays`
    the options may hold those."""
    if isinstance(thing, partial):
        reference, own = describe(thing.func)
        if thing.args or not _is_plain(thing.keywords) or own:
            return f"<object>:{short_name(reference)}", {}
        return reference, dict(thing.keywords)
    if isinstance(thing, ModuleType):
        return f"{_source(thing)}:", {}
    options = {}
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        instance, thing = thing, type(thing)
        options = {name: getattr(instance, name, None) for name in _parameters(thing)}
        has_weights = hasattr(instance, "state_dict") and bool(instance.state_dict())
        if has_weights or not (_is_plain(options, arrays) and _rebuilds(instance, options)):
            return f"<object>:{thing.__qualname__}", {}
    module = sys.modules.get(thing.__module__)
    if module is None or thing.__module__ == "__main__" or "<" in thing.__qualname__:
        return f"<object>:{thing.__qualname__}", options
    return f"{_source(module)}:{thing.__qualname__}", options


def short_name(thing: UserObject) -> str:
    """A name that is the same wherever the file lies, and however the object was given."""
    reference = thing if isinstance(thing, str) else describe(thing)[0]
    source, name = split(reference)
    return (name or source.removesuffix(".py")).replace("\\", "/").split("/")[-1].split(".")[-1]


def module_file(reference: str) -> Path | None:
    """The file of an importable module that a reference names."""
    try:
        found = importlib.util.find_spec(split(reference)[0])
    except (ImportError, ValueError):
        return None
    return Path(found.origin) if found and found.origin and Path(found.origin).is_file() else None


def file_of(source: str) -> Path:
    """A peer on another host has the file in its working folder, not at the same path."""
    path = Path(source) if Path(source).is_file() else Path(Path(source).name).absolute()
    if not path.is_file():
        raise InputError(f"{source}: no such file. Check the path.")
    return path


def check_importable(reference: str) -> None:
    if reference.startswith("<object>"):
        raise InputError(
            f"{split(reference)[1]} exists only in the Python program that made it. Define it at "
            "the top of a module of its own, with its arguments kept as plain attributes of the "
            "same names, so that another process can import it."
        )


def _load(reference: str) -> UserObject:
    check_importable(reference)
    loaded.add(reference)
    source, name = split(reference)
    with user_errors(f"importing {reference}"):
        if not source.endswith(".py"):
            module = importlib.import_module(source)
        else:
            path = file_of(source)
            module = _import_file(path, path.read_bytes())
        if name and not hasattr(module, first := name.split(".")[0]):
            public = (each for each in vars(module) if not each.startswith("_"))
            raise InputError(f"{source} has no {first!r}. {suggest(first, public)}")
        return reduce(getattr, name.split("."), module) if name else module


@cache
def _import_file(path: Path, code: bytes) -> ModuleType:
    module = ModuleType(f"{_FILE_MODULE}{key(str(path)):x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(code, path, "exec"), module.__dict__)
    finally:
        sys.path.remove(str(path.parent))
    return module


def _source(module: ModuleType) -> str:
    lone_file = not module.__package__ and getattr(module, "__file__", None)
    return str(module.__file__) if lone_file else module.__name__


def _rebuilds(instance: UserObject, options: Tables) -> bool:
    try:
        return code_digest.of_value(type(instance)(**options)) == code_digest.of_value(instance)
    except Exception:  # the user's constructor, or attributes that cannot be compared
        return False


def _parameters(cls: type) -> list[str]:
    try:
        return list(inspect.signature(cls).parameters)
    except ValueError:
        return []


def _is_plain(value: UserObject, arrays: bool = False) -> bool:
    if arrays and isinstance(value, np.ndarray | np.generic):
        return value.dtype in (np.float64, np.int64, np.bool_)
    if isinstance(value, list | tuple):
        return all(_is_plain(each, arrays) for each in value)
    if isinstance(value, dict):
        return all(isinstance(k, str) and _is_plain(v, arrays) for k, v in value.items())
    return isinstance(value, bool | int | float | str) or (arrays and value is None)
