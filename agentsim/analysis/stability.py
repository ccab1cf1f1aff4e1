"""How an algorithm's error grows or decays on a quadratic cost, over perfect links.

The error obeys the algorithm's own recursion with the gradient H_k w, so the algorithm's own
code is run on it. One period of that is a linear map, the transition matrix.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import DTypeLike

from agentsim.algorithms.interface import Algorithm, State, tracks
from agentsim.algorithms.local_play import BoundAlgorithm, LocalMix
from agentsim.mixing.sequence import MixingSequence
from agentsim.support import streams
from agentsim.support.types import Array, Sparse

_DENSE_STATE = 300
_REFINED_MODELS = 2000
"""Entries of all models. Beyond, each spectral radius takes many seconds."""
_GROWING = 1 + 1e-7
_ROUNDING = np.log(1e-12)


@dataclass
class ErrorDynamics:
    """States are blocks of K x copies x M."""

    algorithm: Algorithm | BoundAlgorithm
    sequence: MixingSequence
    hessians: Array
    """K x M x M."""

    def __post_init__(self) -> None:
        self.hessians = self.hessians + filling(self.hessians)
        self.mixes = mixes(self.sequence, dense=self.sequence.agents <= 64)

    def scan(self, steps: Array, work: float = 3e8) -> Array:
        """The error factor per round at each step, from a short run with all steps side by side.

        `work` bounds the arithmetic. A slowly growing mode can hide from so short a run.
        """
        agents, size, _ = self.hessians.shape
        weights = np.mean([m.nnz for m in self.sequence.sparse_matrices])
        per_round = len(steps) * size * (agents * (size + 30) + 4 * weights)
        half = max(2, round(np.clip(work / per_round, 60, 1000) / self.sequence.tau / 2))
        state = self._start(len(steps), steps[:, None])
        growth = np.zeros((2 * half + 1, len(steps)))
        with np.errstate(all="ignore"):
            for period in range(2 * half):
                state = self._period(state, steps[:, None])
                length = np.sqrt(sum(np.einsum("kcm,kcm->c", part, part) for part in state))
                state = state._make(part / np.maximum(length, 1e-300)[:, None] for part in state)
                growth[period + 1] = growth[period] + np.log(length)
            end = np.full(len(steps), 2 * half)
            if not tracks(state):
                # Rounding feeds a method's own invariant, which never decays: stop before it shows.
                end = np.minimum(end, np.sum(growth > _ROUNDING, axis=0))
            copies, middle = np.arange(len(steps)), end // 2
            per_period = (growth[end, copies] - growth[middle, copies]) / (end - middle)
            return np.asarray(np.nan_to_num(np.exp(per_period / self.sequence.tau), nan=np.inf))

    def quick_rate(self, step: float) -> float:
        """That of a brief `scan`."""
        return float(self.scan(np.array([step]), 3e7)[0])

    def grows_at(self, step: float) -> bool:
        """Whether the error clearly grows in a brief `scan`."""
        return self.quick_rate(step) > 1 + 1e-4

    def rate(self, step: float) -> float:
        """`true_rate`, or else that of a long run."""
        rate = self.true_rate(step)
        return float(self.scan(np.array([step]), 3e9)[0]) if rate is None else rate

    def true_rate(self, step: float) -> float | None:
        """The error factor per round: the tau-th root of the transition's spectral radius. None
        if Arnoldi's method does not find that in time."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        like = self._start(1, step)
        agents, _, size = like.model.shape
        length = len(like) * agents * size

        def advance(rows: Array, periods: int) -> Array:
            state = like._make(rows.reshape(-1, len(like), agents, size).transpose(1, 2, 0, 3))
            for _ in range(periods):
                state = self._period(state, step)
            return np.array(state).transpose(2, 0, 1, 3).reshape(rows.shape)

        def factor(eigenvalues: Array, periods: int) -> float:
            radius = float(abs(eigenvalues).max() ** (1 / periods / self.sequence.tau))
            own_invariant = not tracks(like) and abs(radius - 1) < 1e-6
            return min(quick, radius) if own_invariant else radius

        quick = self.quick_rate(step)
        if not 1e-3 < quick < 10:
            return quick
        if length <= _DENSE_STATE:
            return factor(np.linalg.eigvals(advance(np.eye(length), 1)), 1)
        # Several periods at once draw the leading eigenvalues apart, and Arnoldi ends sooner.
        periods = max(1, int(min(48, 5 / (abs(np.log(quick)) + 1e-9)) / self.sequence.tau))
        transition = LinearOperator((length, length), lambda x: advance(x, periods), dtype=float)
        try:
            values = eigs(
                transition,
                k=4,
                ncv=40,
                tol=1e-6,
                maxiter=int(np.clip(2e6 / length, 3, 30)),
                v0=np.ravel(like),
                return_eigenvectors=False,
            )
        except ArpackError:
            return None
        return factor(values, periods)

    def steps_to_try(self) -> Array:
        """A geometric grid from well below any stability limit to above every one."""
        steepest = np.trace(self.hessians, axis1=1, axis2=2).max()
        typical = np.linalg.eigvalsh(self.hessians.mean(axis=0))[-1]
        if not typical > 0:
            return np.ones(1)
        least = 0.02 / steepest / self.sequence.tau**2 / self.sequence.largest_norm**4
        return np.geomspace(least, 2.5 / typical, 32)

    def survey(self) -> tuple[float, float]:
        """Roughly, the fastest step and the largest stable one. Both are 0 if none is stable."""
        steps = self.steps_to_try()
        rates = self.scan(steps)
        stable = _leading_stable(rates)
        if stable == 0:
            return 0.0, 0.0
        if stable < len(steps):
            finer = np.geomspace(steps[max(0, stable - 3)], steps[stable], 16)
            below = steps < finer[0] * 0.999
            steps = np.append(steps[below], finer)
            rates = np.append(rates[below], self.scan(finer))
            stable = max(1, _leading_stable(rates))
        # Among steps that are about as fast, the largest: a short run flatters small ones.
        speed = -np.log(np.maximum(rates[:stable], 1e-300))
        fast = np.flatnonzero(speed >= speed.max() - 0.02 * abs(speed.max()))
        return float(steps[fast[-1]]), float(steps[stable - 1])

    def stable_below(self, most: float) -> float:
        """The largest stable step up to `most`, to a tenth, from few short runs; 0 if none is."""

        def is_stable(step: float) -> bool:
            return bool(self.scan(np.array([step]), 0)[0] <= _GROWING)

        least, *_, largest = self.steps_to_try()
        low = top = min(most, largest)
        while not is_stable(low):
            if (low := low / 2) < least:
                return 0.0
        for share in (2**0.5, 2**0.25, 2**0.125) if low < top else ():
            low *= share if is_stable(low * share) else 1
        return float(low)

    def fastest(self) -> tuple[float, float]:
        """The step under which the error falls fastest, and its factor per round."""
        if not (rough := self.survey()[0]):
            return 0.0, 1.0
        rate, step = min(
            (self.rate(rough * share), rough * share) for share in (0.75, 0.87, 1, 1.15)
        )
        return step, rate

    def largest_stable_step(self) -> float:
        """The step at which the spectral radius passes one, to about a part in a thousand; for
        a large state, to a few percent."""
        low = self.survey()[1]
        if self.hessians[..., 0].size > _REFINED_MODELS:
            return low
        for _ in range(30):
            if low == 0 or self.rate(low) <= _GROWING:
                break
            low /= 1.3
        high = low * 1.15
        for _ in range(30):
            if low == 0 or self.rate(high) > _GROWING:
                break
            low, high = high, high * 1.15
        for _ in range(7 if low else 0):
            middle = (low + high) / 2
            low, high = (low, middle) if self.rate(middle) > _GROWING else (middle, high)
        return low

    def _grad(self, model: Array) -> Array:
        return np.asarray(model @ self.hessians if model.shape[-1] > 1 else model * self.hessians)

    def _start(self, copies: int, step: float | Array) -> State:
        agents, size, _ = self.hessians.shape
        model = streams.generator("stability").normal(size=(agents, 1, size))
        return self.algorithm.start(np.repeat(model, copies, axis=1), self._grad, as_number(step))

    def _period(self, state: State, step: float | Array) -> State:
        for mix in self.mixes:
            state = mix.play(self.algorithm, state, self._grad, as_number(step))
        if not tracks(state):
            return state
        # Runs keep sum(g) = step * sum(d). Off that set lies an eigenvalue 1 that they never meet.
        excess = (state.tracker - step * state.gradient).mean(axis=0)
        return state._replace(tracker=state.tracker - excess)


def filling(hessians: Array) -> Array:
    """The least curvature, in the directions where every cost is flat. No run moves there, and
    that would pass for the slowest decay."""
    values, directions = np.linalg.eigh(hessians.mean(axis=0))
    flat = abs(values) < 1e-11 * values[-1]
    return np.asarray(values[~flat].min() * directions[:, flat] @ directions[:, flat].T)


def rounds_per_10_db(rate: float) -> float | None:
    """`rate` is the factor by which the error, not its square, shrinks in a round."""
    return -0.5 / math.log10(max(rate, 1e-300)) if rate < 1 - 1e-12 else None


def as_number(step: float | Array) -> float:
    """To a linear algorithm, a column with a step for each copy is as good as a number."""
    return cast(float, step)


def mixes(
    sequence: MixingSequence, *, dense: bool = False, dtype: DTypeLike = float
) -> list[LocalMix]:
    """A `mix` for each round of the period."""

    def times(matrices: dict[str, Array | Sparse], kind: str, block: Array) -> Array:
        return np.asarray(matrices[kind] @ block.reshape(len(block), -1)).reshape(block.shape)

    found = []
    for pair in zip(sequence.sparse_matrices, sequence.tracker_matrices, strict=True):
        model, tracker = ((matrix.toarray() if dense else matrix).astype(dtype) for matrix in pair)
        found.append(LocalMix(partial(times, {"model": model, "tracker": tracker})))
    return found


def _leading_stable(rates: Array) -> int:
    """How many of the ascending steps are stable. At the smallest, where nothing much happens
    in a short run, a passing swell can look like growth; so count from the fastest."""
    best = int(rates.argmin())
    if rates[best] > 1 + 1e-4:
        return 0
    growing = np.flatnonzero(
        (rates > 1 + 1e-3) | ((rates > _GROWING) & (np.arange(len(rates)) > best))
    )
    return int(growing[0]) if len(growing) else len(rates)
