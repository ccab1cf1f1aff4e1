"""From what a scenario names to an algorithm, a schedule or a compressor: built in, or the user's.

Peers use this too, so it imports nothing heavy.
"""

import inspect

from agentsim.algorithms import schedules
from agentsim.algorithms.catalogue import BUILT_IN, built_in
from agentsim.algorithms.interface import Algorithm
from agentsim.algorithms.schedules import Schedule
from agentsim.network import compressors
from agentsim.network.compressors import Compressor
from agentsim.support import plugins
from agentsim.support.errors import InputError
from agentsim.support.types import Tables, UserObject


def make_algorithm(name: UserObject, options: Tables) -> Algorithm:
    if isinstance(name, str) and name in BUILT_IN:
        return built_in(name, options)
    algorithm: Algorithm = plugins.make(name, options)
    if not (hasattr(algorithm, "start") and hasattr(algorithm, "update")):
        raise InputError("an algorithm needs `start` and `update`.")
    if not inspect.iscoroutinefunction(algorithm.update):
        raise InputError("an algorithm's `update` must be defined with `async def`.")
    return algorithm


def make_schedule(source: UserObject, options: Tables) -> Schedule | None:
    """`options` holds the period of a built-in one, beside the arguments of the user's."""
    own = dict(options)
    period = own.pop("schedule_rounds")
    if not plugins.is_own(source):
        return schedules.built_in(source, period)
    schedule: Schedule = plugins.make(source, own)
    if not callable(schedule):
        raise InputError("a schedule is a function from a round to a factor for the step.")
    return schedule


def make_compressor(source: UserObject, options: Tables) -> Compressor:
    if isinstance(source, int | float | list | dict) or not plugins.is_own(source):
        if options:
            raise InputError(f"{source} takes no network.options. Remove the key.")
        return compressors.built_in(str(source))
    compressor = plugins.make(source, options)
    if not (hasattr(compressor, "encode") and hasattr(compressor, "decode")):
        raise InputError("a compressor needs `encode(vector)` and `decode(data, size)`.")
    return compressors.OwnCompressor(compressor)
