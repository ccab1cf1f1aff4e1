"""The `grad` that an algorithm calls: full, or from rows drawn with replacement."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from agentsim.problems.cost import Cost, LocalCost
from agentsim.problems.rows import is_sparse
from agentsim.problems.streaming import Stream
from agentsim.support.streams import branch, key, keys, uniform
from agentsim.support.types import Array, Features

_ROWS_AT_ONCE, _CALLS_AHEAD = 256, 8


def sample_stream(seed: int, trial: int, agent: int) -> int:
    return key(seed, trial, "samples", agent)


def sample_streams(seed: int, trial: int, agents: int) -> Array:
    """Those of the first so many agents."""
    return keys((seed, trial, "samples"), range(agents))


@lru_cache(8)
def _places(batch: int, streams: tuple[int, ...]) -> Array:
    """The offsets of a batch's counters, for streams of this shape, with the round on a first axis.
    Few rows are drawn for several rounds at once, which takes NumPy hardly longer than for one."""
    rounds = max(1, _ROWS_AT_ONCE // max(1, batch * math.prod(streams)))
    in_a_batch = np.arange(batch, dtype=np.uint64) << np.uint64(40)
    return np.arange(rounds, dtype=np.uint64).reshape(-1, *[1] * max(len(streams), 1)) + in_a_batch


@lru_cache(8)
def _leading(shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The indices of all axes but the last."""
    return np.indices(shape, sparse=True)[:-1]


class Gradient:
    """The gradient of `scale * mean loss + l2/2 |w|^2` on one agent's data.

    For a block, `features` has leading axes and is padded with zero rows, and `rows`, `scale`
    and `stream` are arrays with those axes and a last one of length 1.
    """

    def __init__(
        self,
        cost: Cost,
        features: Features,
        targets: Array,
        *,
        rows: int | Array,
        scale: float | Array,
        l2: float,
        batch: int | None,
        stream: int | Array,
    ) -> None:
        self.cost, self.features, self.targets = cost, features, targets
        self.rows = rows
        self.scale = scale
        self.l2 = l2
        self.stream = stream
        self.batch, self.counter = batch, 0
        self.memory: dict[str, Array] = {}
        """What a cost that `remembers` keeps for this agent."""
        self.calls = 0
        """Since it was last set to zero."""
        self.rows_in_a_call = rows if batch is None else batch
        self.grad: Callable[[Array], Array]
        padded, width = features.shape[-2:]
        if batch is not None:
            self.places = _places(batch, np.shape(stream))
            self._ahead: dict[int, tuple[int, Array]] = {}
            """By call within a round: a counter, and the batches from that round on."""
            is_one = batch == 1 and len(features.shape) == 2
            self.grad = self._one_row if is_one else self._some_rows
            return
        self.scale = scale * (padded / rows)
        self.grad = self._all_rows
        if cost.is_linear_regression and width <= padded and not is_sparse(features):
            # The gradient is H w - b, and H is no larger than the data.
            weight = np.asarray(self.scale / padded)
            hessian = features.mT @ features * weight[..., None] + l2 * np.eye(width)
            self.offset = np.vecmat(targets, features) * weight
            self.times = hessian.dot if hessian.ndim == 2 else lambda w: np.vecmat(w, hessian)
            self.grad = self._quadratic

    @classmethod
    def of(cls, local: LocalCost, batch: int | None, stream: int) -> "Gradient":
        cost, features, targets, scale, l2 = local
        kind = _RandomGradient if cost.is_random or cost.moves else cls
        return (_StreamGradient if cost.is_stream and batch else kind)(
            cost,
            features,
            targets,
            rows=len(targets),
            scale=scale,
            l2=l2,
            batch=batch,
            stream=stream,
        )

    def open(self, round: int) -> None:
        """Rows depend on the round and on how many were drawn in it, not on earlier rounds."""
        self.counter = round

    @property
    def round(self) -> int:
        return self.counter & 0xFFFFFFFF

    def draw(self) -> Array:
        """The rows of the next batch."""
        if self.batch is None:
            return np.arange(len(self.targets))
        call = self.counter >> 32
        first, batches = self._ahead.get(call, (0, ()))
        if not 0 <= self.counter - first < len(batches):
            numbers = uniform(self.stream, self.places + self.counter)
            first, batches = self.counter, (numbers * self.rows).astype(np.intp)
            if len(batches) > 1 and call < _CALLS_AHEAD:
                self._ahead[call] = first, batches
        rows: Array = batches[self.counter - first]
        self.counter += 1 << 32
        return rows

    def of_each_row(self, model: Array, rows: Array) -> Array:
        """What `grad` would give on each alone. These are not counted as calls."""
        local = LocalCost(self.cost, self.features, self.targets, float(self.scale), self.l2)
        return np.array([local.on_rows(slice(n, n + 1)).gradient(model) for n in rows])

    def _quadratic(self, model: Array) -> Array:
        self.calls += 1
        gradient: Array = self.times(model)
        gradient -= self.offset
        return gradient

    def _all_rows(self, model: Array) -> Array:
        return self._on(model, self.features, self.targets)

    def _one_row(self, model: Array) -> Array:
        row = int(uniform(self.stream, self.counter) * self.rows)
        self.counter += 1 << 32
        return self._on(model, self.features[row : row + 1], self.targets[row : row + 1])

    def _some_rows(self, model: Array) -> Array:
        rows = self.draw()
        index = rows if rows.ndim == 1 else (*_leading(rows.shape), rows)
        return self._on(model, self.features[index], self.targets[index])

    def _on(self, model: Array, features: Features, targets: Array) -> Array:
        self.calls += 1
        gradient: Array = (
            np.asarray(self.cost.gradient(model, features, targets), float) * self.scale
        )
        return gradient + self.l2 * model if self.l2 else gradient


class _RandomGradient(Gradient):
    """For a cost that moves, or draws numbers of its own, as for dropout. Like the rows, those
    depend on the agent, the round and the calls made in it."""

    def of_each_row(self, model: Array, rows: Array) -> Array:
        each = [(self.features[n : n + 1], self.targets[n : n + 1], n) for n in rows.tolist()]
        return np.array([self._in_training(model, *row) for row in each])

    def _all_rows(self, model: Array) -> Array:
        self.counter += 1 << 32
        return super()._all_rows(model)

    def _on(self, model: Array, features: Features, targets: Array) -> Array:
        self.calls += 1
        return self._in_training(model, features, targets, -1)

    def _in_training(self, model: Array, features: Features, targets: Array, row: int) -> Array:
        seed = key(int(self.stream), "dropout", self.counter, row)
        self.cost.round = self.round
        gradient = self.cost.random_gradient(
            model, features, targets, float(self.scale), seed, self.memory
        )
        return gradient + self.l2 * model if self.l2 else gradient


class _StreamGradient(Gradient):
    def _some_rows(self, model: Array) -> Array:
        assert isinstance(self.cost, Stream)
        self.cost.round = self.round
        return on_fresh_rows(self, self.cost, self.cost.truth(self.features), model)

    _one_row = _some_rows


def on_fresh_rows(gradient: Gradient, cost: Stream, truth: Array, model: Array) -> Array:
    """One call of `grad`, for an agent or a block."""
    assert gradient.batch
    rows = cost.draw(truth, branch(gradient.stream, gradient.counter), gradient.batch)
    gradient.counter += 1 << 32
    gradient.calls += 1
    return np.asarray(cost.of_rows.gradient(model, *rows) + gradient.l2 * model)


def sampled_gradients(local: LocalCost, batch: int | None, model: Array, count: int) -> Array:
    """So many draws of what an agent's `grad` gives now, with the noise of its rows and its
    cost."""
    gradient, round = Gradient.of(local, batch, key("draws")), local.cost.round
    gradient.open(round)
    return np.array([gradient.grad(model.copy()) for _ in range(count)])
