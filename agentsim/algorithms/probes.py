"""What can be learnt of an algorithm by trying it out."""

from typing import NamedTuple

import numpy as np

from agentsim.algorithms.immediate import Immediate
from agentsim.algorithms.interface import Algorithm, tracks
from agentsim.support.errors import InputError, user_errors
from agentsim.support.types import Array

MOST_EXCHANGES = 16


class Outline(NamedTuple):
    exchanges: list[str]
    """The kind of each exchange in a round: `model`, `tracker` or `both`."""
    fields: tuple[str, ...]
    """Those of the state."""


def is_linear_in_blocks(algorithm: Algorithm) -> bool:
    """Whether a block of agents and trials gets what each would get alone, in proportion to the
    gradients. The batch engine and the analysis rely on it; a user's algorithm need not comply."""

    def played(model: Array) -> Array:
        state = algorithm.start(model, np.negative, 0.1)
        for _ in range(3):
            state = Immediate(lambda kind, vector: vector / 2).play(
                algorithm, state, np.negative, 0.1
            )
        return np.array(state)

    block = np.random.default_rng(0).normal(size=(2, 4, 3)) * [[1e-3], [1], [1e3], [1e6]]
    try:
        alone = np.array([[played(vector) for vector in trials] for trials in block])
        together = np.moveaxis(played(block), 0, 2)
        return np.allclose(together, alone) and np.allclose(
            played(block[0, 2] / 1e6) * 1e6, alone[0, 2]
        )
    except Exception:  # the user's code, on shapes that it was not written for
        return False


def outline(algorithm: Algorithm, size: int) -> Outline:
    """Found by playing one round alone, which also checks the algorithm."""

    def alone(kind: str, vector: Array) -> Array:
        if np.shape(vector) != (size,):
            raise InputError(f"`mix` takes vectors of the model's shape, not {np.shape(vector)}.")
        return vector

    mix = Immediate(alone)
    with user_errors("the algorithm"):
        first = algorithm.start(np.zeros(size), np.ones_like, 1.0)
        second = mix.play(algorithm, first, np.ones_like, 1.0)
    if "model" not in getattr(first, "_fields", ()) or type(second) is not type(first):
        raise InputError("`start` and `update` must return one named tuple with a field `model`.")
    for name in ("model", "tracker", "gradient") if tracks(first) else ("model",):
        for vector in (getattr(first, name), getattr(second, name)):
            if np.shape(vector) != (size,) or getattr(vector, "dtype", None) != np.float64:
                raise InputError(
                    f"`{name}` must be float64, in the model's shape. Is `mix` awaited?"
                )
    if not 1 <= len(mix.kinds) <= MOST_EXCHANGES:
        raise InputError(f"`update` must await `mix` between 1 and {MOST_EXCHANGES} times.")
    return Outline(mix.kinds, first._fields)


def has_tracker(algorithm: Algorithm, size: int) -> bool:
    return tracks(algorithm.start(np.zeros(size), np.ones_like, 1.0))
