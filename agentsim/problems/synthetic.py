"""The paper's data: features from N(0, I), targets from a linear model with noise."""

import numpy as np

from agentsim.problems.problem import Shard
from agentsim.support import limits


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

    The true model is drawn from N(0, I), and each agent's differs from it by `heterogeneity`
    times another such draw. Labels, where asked for, are drawn from the logistic model.
    """
    limits.check(agents * samples * features, limits.DATA_VALUES, "values of synthetic data")
    truth = random.normal(size=features) + heterogeneity * random.normal(size=(agents, features))
    rows = random.normal(size=(agents, samples, features))
    scores = np.matvec(rows, truth)
    if classify:
        return Shard(rows, (scores + random.logistic(size=scores.shape) > 0).astype(float))
    return Shard(rows, scores + np.sqrt(noise_variance) * random.normal(size=scores.shape))
