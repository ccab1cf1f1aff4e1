"""The paper's data: features from N(0, I), targets from a linear model with noise."""

import numpy as np

from agentsim.problems.problem import Shard
from agentsim.support import limits
from agentsim.support.types import Array


def true_models(
    random: np.random.Generator, agents: int, features: int, heterogeneity: float
) -> Array:
    """K x M. A common one is drawn from N(0, I), and each agent's differs from it by
    `heterogeneity` times another such draw."""
    limits.check(agents * features, limits.DATA_VALUES, "values of synthetic data")
    return random.normal(size=features) + heterogeneity * random.normal(size=(agents, features))


def synthetic(
    random: np.random.Generator,
    agents: int,
    features: int,
    samples: int,
    noise_variance: float,
    heterogeneity: float,
    *,
    classify: bool,
) -> Shard:
    """K x N x M features and K x N targets.

    Labels, where asked for, are drawn from the logistic model.
    """
    limits.check(agents * samples * features, limits.DATA_VALUES, "values of synthetic data")
    truth = true_models(random, agents, features, heterogeneity)
    rows = random.normal(size=(agents, samples, features))
    scores = np.matvec(rows, truth)
    if classify:
        return Shard(rows, (scores + random.logistic(size=scores.shape) > 0).astype(float))
    return Shard(rows, scores + np.sqrt(noise_variance) * random.normal(size=scores.shape))
