"""Lies that are made to fit their victim.

They are made at the receiver, once an exchange is over, since all the honest vectors are there.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from agentsim.network.injectors import InjectorSpec, link_number
from agentsim.network.payloads import Payloads, payload, stacked
from agentsim.network.per_agent.tally import Tally
from agentsim.network.per_agent.weights import MatrixSlice
from agentsim.support.types import Array


class Seen(NamedTuple):
    """What the liars know."""

    own: Array
    """The victim's vector, as it sends it."""
    honest: Array
    """A row for each honest vector that has come, by sender."""
    weights: Array
    """Those that the victim gives to these rows."""
    liars_weight: float


Attack = Callable[[Seen], Array]


class Attacks:
    def __init__(
        self,
        victim: int,
        made: list[tuple[InjectorSpec, Attack]],
        liars: Collection[int],
        tally: Tally,
    ) -> None:
        self.victim, self.liars, self.tally = victim, set(liars), tally
        self.round: int | None = None
        """The coordinator's, where the victim counts for itself."""
        self.attacks = []
        for spec, attack in made:
            links = set(spec.links or ())
            self.attacks.append(
                (spec, attack, {k for k in liars if link_number(k, victim) in links})
            )

    def rewrite(
        self,
        round: int,
        phase: MatrixSlice,
        sent: Mapping[int, bytes],
        fresh: Payloads,
        late: Payloads,
    ) -> None:
        """Replace the liars' payloads. `sent` are the victim's own, by receiver."""
        weights = dict(zip(phase.heard, phase.weights.tolist(), strict=True))
        for spec, attack, attackers in self.attacks:
            if not spec.is_on(self.round or round):
                continue
            their_weight = sum(weights.get(k, 0.0) for k in sorted(attackers))
            for came in (fresh, late):
                for liar in attackers.intersection(came):
                    length = len(came[liar])
                    honest = [
                        k for k in sorted(fresh) if k not in self.liars and len(fresh[k]) == length
                    ]
                    candidates = (sent.get(liar), *sent.values(), came[liar])
                    own = next(each for each in candidates if each and len(each) == length)
                    seen = Seen(
                        own=np.frombuffer(own).copy(),
                        honest=stacked(
                            [fresh[k] for k in honest], (len(honest), length // 8)
                        ).copy(),
                        weights=np.array([weights[k] for k in honest]),
                        liars_weight=their_weight,
                    )
                    came[liar] = payload(attack(seen))
                    self.tally.altered += 1
