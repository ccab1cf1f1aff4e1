"""A cost of your own: Huber's, which large residuals cannot dominate."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Huber:
    width: float = 1.0

    def loss(self, model, features, targets):
        size = np.abs(features @ model - targets)
        inner = np.minimum(size, self.width)
        return np.mean(inner * (size - inner / 2))

    def gradient(self, model, features, targets):
        residuals = np.clip(features @ model - targets, -self.width, self.width)
        return residuals @ features / len(targets)
