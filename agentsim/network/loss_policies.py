"""The values of `algorithm.on_loss`. This is the only list of them."""

from typing import NamedTuple

from agentsim.algorithms.interface import Exchange


class LossPolicy(NamedTuple):
    """What agents do about a message that does not come.

    The first two fields each name a file and its class. Both link layers have that file, in
    their `policies/`.
    """

    for_models: str
    for_trackers: str
    waits: bool = False
    """Whether a message is sent again until it arrives."""
    keeps_sums: bool = False
    """Whether the sum of the trackers survives loss, sleep and departures."""
    shrinks_models: bool = False
    """Whether agents that agree are pulled off that point when a model is missing."""

    @property
    def needs_rounds(self) -> bool:
        """Whether it makes sense only where a message is due from each neighbour."""
        return self.waits or self.shrinks_models


_OWN_VALUE = "base.Policy"
_LATE_ONCE = "late_once.LateOnce"
_RUNNING_SUM = "running_sum.RunningSum"

POLICIES = {
    "running-sum": LossPolicy(_OWN_VALUE, _RUNNING_SUM, keeps_sums=True),
    # The same arithmetic over links that lose nothing. So it gives the bits of a lossless run,
    # and can settle with a neighbour that leaves.
    "retransmit": LossPolicy(_OWN_VALUE, _RUNNING_SUM, waits=True, keeps_sums=True),
    "self": LossPolicy(_OWN_VALUE, _OWN_VALUE),
    "zero": LossPolicy("zero.Zero", "zero.Zero", shrinks_models=True),
    "stale": LossPolicy("stale.Stale", "stale.Stale"),
}


class VectorPolicy(NamedTuple):
    """The policy of one vector in a message."""

    entry: str
    """Its file and class."""
    size: int
    """Zero for `mix.each`, whose vectors may have any."""
    of_tracker: bool


def policies_of(exchange: Exchange, on_loss: str, late_models: bool) -> list[VectorPolicy]:
    """One for each vector in the exchange's messages."""
    policy, (kind, sizes) = POLICIES[on_loss], exchange
    if kind == "each":  # the algorithm answers loss itself
        found = [VectorPolicy(_OWN_VALUE, 0, of_tracker=False)]
    else:
        model = VectorPolicy(policy.for_models, sizes[0], of_tracker=False)
        tracker = VectorPolicy(policy.for_trackers, sizes[-1], of_tracker=True)
        found = {"model": [model], "tracker": [tracker], "both": [model, tracker]}[kind]
    if late_models:
        return [p._replace(entry=_LATE_ONCE) if p.entry == _OWN_VALUE else p for p in found]
    return found
