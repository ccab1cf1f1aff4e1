"""A network emulator for decentralized optimization with finite-time consensus.

The names in `__all__` are the public interface. They load on first use, so that the command
line and peer processes start fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from agentsim.support.errors import InputError, RunError
from agentsim.support.version import VERSION as __version__

if TYPE_CHECKING:
    from agentsim.algorithms.interface import Plain, Tracking
    from agentsim.experiments.analysis import analyze
    from agentsim.experiments.designing import compare_lengths, design
    from agentsim.experiments.reopening import replay, resume
    from agentsim.experiments.reporting import load, report
    from agentsim.experiments.reproducing import reproduce
    from agentsim.experiments.single import run, run_async
    from agentsim.experiments.sweeping import sweep
    from agentsim.mixing.sequence import MixingSequence
    from agentsim.mixing.stored import load_sequence
    from agentsim.network.packet import Packet
    from agentsim.results.result import Result
    from agentsim.results.sweep_result import Sweep

__all__ = [
    "InputError",
    "MixingSequence",
    "Packet",
    "Plain",
    "Result",
    "RunError",
    "Sweep",
    "Tracking",
    "__version__",
    "analyze",
    "compare_lengths",
    "design",
    "load",
    "load_sequence",
    "replay",
    "report",
    "reproduce",
    "resume",
    "run",
    "run_async",
    "sweep",
]

_HOMES = {
    "algorithms.interface": ("Plain", "Tracking"),
    "experiments.analysis": ("analyze",),
    "experiments.designing": ("compare_lengths", "design"),
    "experiments.reopening": ("replay", "resume"),
    "experiments.reporting": ("load", "report"),
    "experiments.reproducing": ("reproduce",),
    "experiments.single": ("run", "run_async"),
    "experiments.sweeping": ("sweep",),
    "mixing.sequence": ("MixingSequence",),
    "mixing.stored": ("load_sequence",),
    "network.packet": ("Packet",),
    "results.result": ("Result",),
    "results.sweep_result": ("Sweep",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"agentsim.{module}"), name)
    raise AttributeError(f"module 'agentsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
