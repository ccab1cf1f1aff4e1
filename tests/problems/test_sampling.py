import numpy as np
import pytest
from helpers import recursion, run, shards

import agentsim
from agentsim.problems.cost import LocalCost
from agentsim.problems.costs import LeastSquares
from agentsim.problems.gradient import Gradient
from agentsim.support.streams import uniform


class Spy:
    """Least squares that notes the rows it is given."""

    def __init__(self):
        self.drawn = []

    def loss(self, model, features, targets):
        return np.mean((features @ model - targets) ** 2) / 2

    def gradient(self, model, features, targets):
        if len(targets) < 12:
            self.drawn.append(targets.tolist())
        return (features @ model - targets) @ features / len(targets)


@pytest.mark.parametrize("batch", [1, 3])
def test_one_draw_a_round_enters_the_recursion(batch):
    (features, targets), spy = shards(4), Spy()
    keys = {"problem__data": (features, targets), "problem__batch": batch}
    run("ring:4", 40, problem__kind=spy, **keys)
    own = [iter([d for d in spy.drawn if d[0] in targets[k]]) for k in range(4)]

    def grad(w):
        picks = [[targets[k].tolist().index(t) for t in next(own[k])] for k in range(4)]
        h, y = (np.array([a[k, picks[k]] for k in range(4)]) for a in (features, targets))
        return np.vecmat(np.matvec(h, w) - y, h) / batch

    matrices = agentsim.design("ring:4").matrices
    expected, _ = recursion("aug-dgm", matrices, features, targets, 0.02, 40, grad)
    assert len(spy.drawn) == 4 * 41
    np.testing.assert_allclose(run("ring:4", 40, **keys).models, expected, atol=1e-12)


def test_rows_are_drawn_evenly():
    spy = Spy()
    run("path:1", 2400, problem__kind=spy, problem__batch=1)
    counts = np.unique(spy.drawn, return_counts=True)[1]
    assert len(counts) == 12 and abs(counts - 200).max() < 4 * 200**0.5


def test_a_fault_changes_neither_data_nor_samples():
    clean, faulty = Spy(), Spy()
    faults = [{"kind": "drop", "rate": 0.3}, {"kind": "delay", "jitter": "5ms"}]
    first = run(problem__kind=clean, problem__batch=1)
    second = run(faults=faults, problem__kind=faulty, problem__batch=1)
    assert sorted(clean.drawn) == sorted(faulty.drawn)
    assert np.array_equal(first.optimum, second.optimum)
    assert not np.array_equal(first.models, second.models)


@pytest.mark.parametrize("batch", [2, 100, 300])
def test_rows_depend_on_the_round_and_the_call_alone(batch):
    features, targets = shards(1)
    local = LocalCost(LeastSquares(), features[0], targets[0], 1.0, 0.0)
    gradient = Gradient.of(local, batch, stream := 12345)
    for round, calls in [(1, 1), (2, 1), (3, 2), (4, 1), (2, 1), (900, 3), (901, 1)]:
        gradient.open(round)
        for call in range(calls):
            counters = [round + (call << 32) + (place << 40) for place in range(batch)]
            assert gradient.draw().tolist() == [int(12 * uniform(stream, n)) for n in counters]
