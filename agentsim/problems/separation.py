"""Whether a classifier's loss can fall for ever, so that no finite model is the best.

It can if, and only if, some direction improves the fit of one row and harms that of none. One
row of a rare level is enough for that.
"""

import numpy as np

from agentsim.problems.rows import dense, squared_lengths
from agentsim.support.types import Array, Features

_ROUNDING = 1e-9
_WELL_FITTED = 12.0
"""A row with this margin adds so little slope that Newton's method may overlook it."""
_PROGRAM_ENTRIES = 5_000_000


def margins(features: Features, targets: Array, model: Array) -> Array:
    """By how much each row's own class outscores each other one: N x (C - 1)."""
    scores = features @ model.reshape(-1, features.shape[1]).T
    if scores.shape[1] == 1:
        return np.asarray(scores * (2 * targets[:, None] - 1))
    own = targets[:, None] == np.arange(scores.shape[1])
    return np.asarray((scores[own][:, None] - scores)[~own].reshape(len(scores), -1))


def separates(features: Features, targets: Array, direction: Array) -> bool:
    lengths = np.sqrt(squared_lengths(features))
    gains = margins(features, targets, direction) / np.maximum(lengths, 1e-300)[:, None]
    noise = 1e-12 * np.linalg.norm(direction)
    return bool(gains.max() > noise and gains.min() >= -_ROUNDING * gains.max())


def hides_separation(features: Features, targets: Array, model: Array) -> bool | None:
    """Whether a direction that separates is left at a `model` where the slope has vanished.

    It would have to leave every row that is not yet well fitted as it is. A linear program
    searches the few directions that do. None means that the problem is too large to tell.
    """
    fitted = margins(features, targets, model).ravel() > _WELL_FITTED
    if not fitted.any():
        return False
    if len(fitted) * len(model) > 20 * _PROGRAM_ENTRIES or len(model) > 3000:
        return None
    features = dense(features)
    rows = _margin_rows(features / _scales(features), targets, len(model))
    curvature, directions = np.linalg.eigh(rows[~fitted].T @ rows[~fitted])
    gains = rows[fitted] @ directions[:, curvature <= 1e-11 * max(curvature[-1], 1)]
    gains = gains[abs(gains).max(axis=1, initial=0) > 1e-7]
    if not gains.size:
        return False
    if gains.size > _PROGRAM_ENTRIES:
        return None
    from scipy.optimize import linprog

    gains /= abs(gains).max(axis=1, keepdims=True)
    best = linprog(
        -gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=(-1, 1), options={"time_limit": 30}
    )
    return bool(-best.fun > 1e-5) if best.success else None


def set_apart(column: Array, targets: Array, classes: int, *, intercept: bool) -> int | None:
    """A class that has no row on one side of a threshold in this column, while no other class
    has a row on the other. Without an intercept the threshold is zero."""
    if not np.ptp(column) and (intercept or not column.any()):
        return None
    for label in range(1 if classes == 2 else classes):
        own, others = column[targets == label], column[targets != label]
        if not len(own) or not len(others):
            continue
        for low, high in ((own, others), (others, own)):
            if low.max() <= high.min() and (intercept or low.max() <= 0 <= high.min()):
                return label
    return None


def _scales(features: Array) -> Array:
    largest = abs(features).max(axis=0)
    return np.where(largest > 0, largest, 1)


def _margin_rows(features: Array, targets: Array, size: int) -> Array:
    """The matrix that takes a model to its margins."""
    classes = size // features.shape[1]
    if classes == 1:
        return np.asarray(features * (2 * targets[:, None] - 1))
    unit = np.eye(classes)
    own = unit[targets.astype(int)]
    signs = (own[:, None, :] - unit)[own == 0].reshape(len(features), classes - 1, classes)
    return np.asarray((signs[..., None] * features[:, None, None, :]).reshape(-1, size))
