"""Approximate finite-time consensus sequences for any graph, by numerical search.

The unknowns are the edge weights of each matrix, so symmetry, support and row sums hold by
construction. A penalty keeps the norms at most one, and a last correction makes that exact.
L-BFGS runs from several seeded starts. Effort is counted in iterations, never in seconds, so
the same seed gives the same sequence on a slow machine.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.csgraph import shortest_path

from agentsim.graphs.graph import Graph
from agentsim.mixing.exact import exact, exact_tau
from agentsim.mixing.objectives import epsilon_loss, norm_penalty, rate_loss
from agentsim.mixing.sequence import MixingSequence, from_edge_weights
from agentsim.mixing.static import metropolis_weights
from agentsim.support import limits, streams
from agentsim.support.progress import Progress, no_progress
from agentsim.support.types import Array

Loss = Callable[[Array, float], tuple[float, Array, float]]
"""A function from the matrices and the log of the step to a value and its derivatives by both."""

_NEGLIGIBLE = 1e-7
_NEARLY_EXACT = 0.025
"""Below this epsilon an exact sequence is likely to exist, so the search doubles its starts."""


def default_tau(graph: Graph) -> int:
    """The graph's diameter, but at most 8. No sequence shorter than the diameter is exact."""
    _check_size(graph)
    return int(np.clip(shortest_path(graph.adjacency, unweighted=True).max(), 1, 8))


def learn(
    graph: Graph,
    tau: int,
    objective: str = "rate",
    *,
    nonnegative: bool = False,
    seed: int = 0,
    effort: float = 1.0,
    progress: Progress = no_progress,
) -> MixingSequence:
    """Search for `tau` matrices with the least epsilon, or with which Aug-DGM converges fastest
    (the objective "rate"). `effort` scales the number of starts; if that would fall below one, it
    scales the iterations instead."""
    _check_size(graph)
    limits.check(tau, limits.TAU, "matrices")
    limits.check(tau * graph.size**2, 2**22, "entries of learned matrices", "Lower tau.")
    if graph.size == 1:
        return MixingSequence.of("learned", np.ones((tau, 1, 1)))
    search = _Search(graph, tau, nonnegative, streams.generator(seed, "learned"))
    find = search.least_epsilon if objective == "epsilon" else search.fastest
    with np.errstate(all="ignore"):
        weights = find(effort, lambda done, total: progress(f"learning, tau {tau}", done, total))
    return MixingSequence.of(
        "learned", (from_edge_weights(graph.size, graph.edges, w) for w in weights)
    )


def _check_size(graph: Graph) -> None:
    remedy = 'Use the rule "metropolis".'
    limits.check(graph.size, limits.DENSE_AGENTS, "agents for a learned sequence", remedy)


class _Search:
    def __init__(self, graph: Graph, tau: int, nonnegative: bool, random: np.random.Generator):
        self.graph = graph
        self.tau = tau
        self.nonnegative = nonnegative
        self.random = random
        self.low, self.high = graph.edges.T
        self.static = np.tile(metropolis_weights(graph), (tau, 1))

    def least_epsilon(self, effort: float, progress: Callable[[int, int], None]) -> Array:
        cost = 1 + self.tau * (self.graph.size / 24) ** 2.3
        starts, iterations = _budget(effort * 14_000 / cost, 300)
        stages = [(2, 3.0), (8, 10.0), (32, 100.0), (256, 3000.0)]

        def epsilon(weights: Array) -> float:
            return float(np.sqrt(epsilon_loss(self._matrices(weights), 10**6)[0]))

        best = min([self.static, *self._exact()], key=epsilon)
        for start in range(2 * starts):
            if start >= starts and (effort < 1 or epsilon(best) > _NEARLY_EXACT):
                break
            weights = self._random_start()
            for stage, (power, stiffness) in enumerate(stages):
                if epsilon(best) < 1e-7:
                    break

                def loss(a: Array, _: float, power: int = power) -> tuple[float, Array, float]:
                    return *epsilon_loss(a, power), 0.0

                weights, _ = self._descend(loss, weights, 0.0, stiffness, iterations)
                best = min(best, self._repair(weights), key=epsilon)
                progress(min(start, starts - 1) * len(stages) + stage, starts * len(stages))
        progress(1, 1)
        return best

    def fastest(self, effort: float, progress: Callable[[int, int], None]) -> Array:
        size = self.graph.size
        if 2 * len(self.low) == size * (size - 1):  # every round can average exactly
            return self.static
        curvatures = _model_curvatures(size, self.random)
        cost = 1 + (self.tau + 4) * len(curvatures) / 12 * (size / 17) ** 2.6
        starts, iterations = _budget(effort * 3_000 / cost, 200)
        steps = np.geomspace(1, 1e-4, 25 if size <= 64 else 5)

        def judge(weights: Array, *also: float) -> tuple[float, float]:
            """The log of the factor per round at the best step, and the log of that step."""
            matrices = self._matrices(weights)
            rates = [
                (rate_loss(matrices, s, curvatures, 16)[0], np.log(s)) for s in (*steps, *also)
            ]
            return min(rate for rate in rates if np.isfinite(rate[0]))

        known = [(*judge(weights), weights) for weights in (self.static, *self._exact())]
        scale = max(abs(known[0][0]), 1e-6)
        horizon = int(np.clip(np.log2(4 / (scale * self.tau)), 1, 16))
        found = list(known)
        for start in range(starts):
            _, log_step, weights = known[start] if start < len(known) else known[0]
            if not 0 < start < len(known):
                weights = self._repair((weights + self._random_start()) / 2)
            for stage, (squarings, stiffness) in enumerate([(horizon, 30.0), (horizon + 3, 3e3)]):

                def loss(a: Array, at: float, n: int = squarings) -> tuple[float, Array, float]:
                    value, by_matrix, by_step = rate_loss(a, np.exp(at), curvatures, n)
                    return value / scale, by_matrix / scale, by_step * np.exp(at) / scale

                weights, log_step = self._descend(loss, weights, log_step, stiffness, iterations)
                progress(2 * start + stage, 2 * starts)
            weights = self._repair(weights)
            found.append((*judge(weights, np.exp(log_step)), weights))
        progress(1, 1)
        fastest: Array = min(found, key=lambda candidate: candidate[0])[2]
        return fastest

    def _exact(self) -> list[Array]:
        """The exact sequence's weights, padded with idle rounds, if it is short enough."""
        if (exact_tau(self.graph) or np.inf) > self.tau:
            return []
        weights = exact(self.graph).matrices[:, self.low, self.high]
        return [np.vstack([weights, 0 * self.static[len(weights) :]])]

    def _random_start(self) -> Array:
        return np.asarray(self.static * self.random.uniform(0, 2, self.static.shape))

    def _matrices(self, weights: Array) -> Array:
        size = self.graph.size
        matrices = np.zeros((len(weights), size, size))
        matrices[:, self.low, self.high] = matrices[:, self.high, self.low] = weights
        matrices.reshape(len(weights), -1)[:, :: size + 1] = 1 - matrices.sum(axis=2)
        return matrices

    def _descend(
        self, loss: Loss, weights: Array, log_step: float, stiffness: float, iterations: int
    ) -> tuple[Array, float]:
        low, high = self.low, self.high

        def total(point: Array) -> tuple[float, Array]:
            matrices = self._matrices(point[:-1].reshape(weights.shape))
            value, slope, by_step = loss(matrices, point[-1])
            if self.nonnegative:
                shortfall = np.minimum(matrices * np.eye(self.graph.size), 0)
                excess, push = float(np.vdot(shortfall, shortfall)), 2 * shortfall
            else:
                excess, push = norm_penalty(matrices)
            s = slope + stiffness * push
            by_weight = s[:, low, high] + s[:, high, low] - s[:, low, low] - s[:, high, high]
            if not np.isfinite(value):
                return 1e30, np.zeros_like(point)
            return value + stiffness * excess, np.append(by_weight, by_step)

        bounds = [(0.0 if self.nonnegative else -1.0, 1.0)] * weights.size + [(-12, 0.5)]
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-15, "gtol": 1e-10}
        point = np.append(weights, log_step)
        point = minimize(
            total, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
        return point[:-1].reshape(weights.shape), float(point[-1])

    def _repair(self, weights: Array) -> Array:
        """Nearby weights that meet the constraints exactly."""
        weights = np.where(abs(weights) < _NEGLIGIBLE, 0, weights)  # each would cost a message
        if self.nonnegative:
            busiest = 1 - np.diagonal(self._matrices(weights), axis1=1, axis2=2).min(axis=1)
            return np.asarray(weights / np.maximum(busiest * (1 + 1e-14), 1)[:, None])
        # Adding Metropolis weights lowers every eigenvalue but that of consensus by at least
        # their spectral gap; scaling then raises the lowest one to -1.
        gap = 1 - np.linalg.eigvalsh(self._matrices(self.static[:1]))[0, -2]
        excess = np.linalg.eigvalsh(self._matrices(weights))[:, -1:] - 1
        weights = weights + np.where(excess > 1e-13, excess / gap, 0) * self.static
        lowest = np.linalg.eigvalsh(self._matrices(weights))[:, :1]
        return np.asarray(weights / np.maximum((1 - lowest) / 2, 1))


def _budget(iterations: float, per_start: int) -> tuple[int, int]:
    """Divide the iterations into a number of starts and the iterations of each. If they do not
    suffice for one whole start, there is one shorter start."""
    starts = int(iterations / per_start / 2)
    if starts:
        return max(1, starts), per_start
    return 1, max(3, int(iterations / 2))


def _model_curvatures(size: int, random: np.random.Generator) -> Array:
    """Problems that stand in for the user's: a flat, a middling and a steep direction, in each
    of which the agents' curvatures differ."""
    levels = np.tile([0.5, 1.0, 1.6], 4 if size <= 24 else 1)[:, None]
    spread = random.uniform(0.3, 1.7, (len(levels), size))
    return np.asarray(levels * spread / spread.mean(axis=1, keepdims=True))
