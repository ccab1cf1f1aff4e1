import numpy as np
import pytest
from helpers import decibels, least_squares, run, shards


def test_metrics_are_as_defined():
    data = shards(8)
    result = run("path:8", 9, problem__data=data)
    optimum, centre = least_squares(*data), result.models.mean(axis=0)
    last = {name: column[-1] for name, column in result.metrics.items()}
    assert result.optimum == pytest.approx(optimum)
    assert last["centroid_error"] == pytest.approx(np.sum((centre - optimum) ** 2))
    assert last["consensus_error"] == pytest.approx(np.sum((result.models - centre) ** 2) / 8)
    assert result.msd_db == pytest.approx(decibels(result.models, optimum))
    assert result.metrics["round"].tolist() == list(range(1, 10))
