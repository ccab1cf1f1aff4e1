"""The ways to lie that look at the honest vectors. Peers use this, so it imports nothing heavy."""

from functools import partial

import numpy as np

from agentsim.network.per_agent.attacks import Attack, Seen
from agentsim.support import plugins
from agentsim.support.errors import InputError, RunError
from agentsim.support.types import Array, UserObject


def alie(factor: float, seen: Seen) -> Array:
    """ "A little is enough" (Baruch, Baruch and Goldberg, 2019): stay within the honest spread."""
    if not len(seen.honest):
        return seen.own
    return np.asarray(seen.honest.mean(axis=0) - factor * seen.honest.std(axis=0))


def dissensus(factor: float, seen: Seen) -> Array:
    """Of He, Karimireddy and Jaggi (2022): undo the honest neighbours' pull, `factor` times
    over."""
    pull = seen.weights @ (seen.honest - seen.own)
    return np.asarray(seen.own - factor * pull / (seen.liars_weight or 1))


BUILT_IN = {"alie": alie, "dissensus": dissensus}


def make_attack(how: UserObject, factor: float) -> Attack:
    if not plugins.is_own(how):
        return partial(BUILT_IN[how], factor)
    if not callable(function := plugins.make(how, {})):
        raise InputError("how: give a function of the victim's vector and the honest ones.")
    return partial(_own, function)


def _own(function: UserObject, seen: Seen) -> Array:
    lie = np.asarray(function(seen.own, seen.honest), float)
    if lie.shape != seen.own.shape:
        raise RunError(f"your attack must return a vector like the victim's, not {lie.shape}.")
    return lie
