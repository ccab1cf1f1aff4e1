"""`problem.start` and `problem.optimum`."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from agentsim.inputs.vectors import Vectors, named_vectors
from agentsim.problem_kinds.section import ProblemSection
from agentsim.support import plugins
from agentsim.support.errors import InputError, blame, user_errors
from agentsim.support.types import Array, UserObject

WORDS = {"start": "random", "optimum": "unknown"}


def is_word(key: str, value: UserObject) -> bool:
    return isinstance(value, str) and value == WORDS.get(key)


def is_function(value: UserObject) -> bool:
    """Whether `problem.optimum` is the user's code, and not a file whose path has a colon."""
    if not isinstance(value, str):
        return callable(value)
    return bool(re.search(r"(\.py|^[\w.]+|^<object>):[A-Za-z_<][\w.<>]*$", value))


class StartAndOptimum:
    def __init__(self, section: ProblemSection, agents: int, *, averages: bool) -> None:
        self.agents, self.averages = agents, averages
        self.drawn = is_word("start", section.start) or (section.start is None and self.averages)
        self.known = not is_word("optimum", section.optimum)
        self._start = _read("start", section.start, "models")
        self._function = section.optimum if is_function(section.optimum) else None
        self._optimum = None if self._function else _read("optimum", section.optimum, "optimum")
        self.starts = None if self._start is None else self._start.values
        self.best = None if self._optimum is None else self._optimum.values
        if self.starts is not None and self.averages and self.starts.shape == (agents,):
            if section.size in (None, 1):  # a number for each agent
                self.starts = self.starts[:, None]
        elif (
            self.starts is not None and self.starts.shape[1:] == (1,) and len(self.starts) != agents
        ):
            self.starts = self.starts.ravel()

    @property
    def size(self) -> int | None:
        """The length of a model, if a given one tells."""
        if self.starts is not None and self.starts.ndim:
            return int(self.starts.shape[-1])
        return None if self.best is None else self.best.size

    def start(
        self,
        size: int,
        random: np.random.Generator,
        usual: Array | None = None,
        features: Sequence[str] = (),
    ) -> Array:
        """`usual` takes the place of zero, where none is given. `features` name the entries."""
        if self.drawn:
            return random.normal(size=(self.agents, size))
        given = usual if self.starts is None else self.starts
        given = np.zeros(size) if given is None else given
        if given.shape == (size, 1):
            given = given.ravel()
        if given.shape not in ((), (size,), (1, size), (self.agents, size)):
            raise InputError(
                f"problem.start has shape {given.shape}. Give {size:,} numbers, or such a row "
                f"for each of the {self.agents:,} agents."
            )
        return np.broadcast_to(_in_order(given, self._start, features), (self.agents, size))

    def optimum(self, size: int, features: Sequence[str] = ()) -> Array | None:
        if self.best is not None and np.atleast_1d(self.best.squeeze()).shape != (size,):
            raise InputError(f"problem.optimum has shape {self.best.shape}. Give {size:,} numbers.")
        return None if self.best is None else _in_order(self.best.ravel(), self._optimum, features)

    def optimum_by_round(self, size: int) -> Callable[[int], Array] | None:
        if self._function is None:
            return None
        with blame("problem.optimum"):
            function = plugins.make(self._function, {})

        def in_round(round: int) -> Array:
            with blame("problem.optimum"), user_errors("your function of the round"):
                optimum = np.array(function(max(1, round)), float)
                if optimum.size != size or not np.isfinite(optimum).all():
                    raise InputError(
                        f"your function must give {size:,} finite numbers in round {round:,}."
                    )
            return optimum.ravel()

        return in_round


def _in_order(models: Array, read: Vectors | None, features: Sequence[str]) -> Array:
    """The models with their entries in the features' order, if their file names them."""
    if read is None or models.shape[-1:] != (len(features),):
        return models
    order = read.order(features)
    return models if order is None else models[..., order]


def _read(key: str, given: UserObject, name: str) -> Vectors | None:
    if given is None or is_word(key, given):
        return None
    with blame(f"problem.{key}"):
        return named_vectors(given, name)
