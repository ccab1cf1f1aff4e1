"""Whether a user's cost is what agentsim takes it for."""

import numpy as np

from agentsim.problems.cost import Cost, LocalCost
from agentsim.problems.evaluator import Evaluator
from agentsim.problems.gradient import sampled_gradients
from agentsim.problems.problem import Problem, Shard
from agentsim.support import log, streams
from agentsim.support.errors import InputError
from agentsim.support.types import Array

_MOST_AGENTS = 256


def check_gradients(problem: Problem, *, separate: bool) -> None:
    """Each agent's gradient against the change of its loss, near the start. The costs are
    `separate` if each agent has its own."""
    random = streams.generator("gradient check")
    for k, local in enumerate(problem.locals[: _MOST_AGENTS if separate else 2]):
        local = local._replace(l2=0.0)
        whose = f" of agent {k}" if separate else ""
        points = problem.start[k] + 0.1 * random.normal(size=(6, problem.size))
        shape = np.shape(local.cost.gradient(points[0].copy(), local.features, local.targets))
        if shape != (problem.size,):
            raise InputError(f"`gradient`{whose} must have the model's shape, not {shape}.")
        if not np.allclose(
            local.gradient(points[0].copy()), local.gradient(points[0].copy()), 1e-6
        ):
            raise InputError(
                f"`gradient`{whose} is random, so runs would not repeat. Give it a parameter "
                "`random`, and draw from that."
            )
        if local.cost.is_random:
            _check_mean(local, points[0], whose)
            continue
        ratios = np.array([_ratio(local, point, random) for point in points])
        ratios = ratios[~np.isnan(ratios)]
        if not len(ratios) or np.median(abs(ratios - 1)) < 1e-3:
            continue
        factor = float(np.median(ratios))
        if not (np.isfinite(factor) and factor and np.allclose(ratios, factor, rtol=1e-3)):
            raise InputError(
                f"`gradient`{whose} is not the gradient of `loss`: near the start, the slope "
                f"of the loss is {ratios.min():.3g} to {ratios.max():.3g} times what it says. "
                "Correct one of them."
            )
        found = f"the slope of `loss`{whose} is {factor:.4g} times what `gradient` says"
        if separate or factor < 0:
            raise InputError(f"{found}. Correct one of them.")
        log.warn(f"In your cost, {found}. Steps and the optimum follow `gradient`.")
        return


def _check_mean(local: LocalCost, point: Array, whose: str) -> None:
    """A random gradient must repeat with its seed, and be the loss's slope on average."""
    draws = sampled_gradients(local, None, point, 200)
    if draws.shape[1:] != point.shape:
        raise InputError(f"`gradient`{whose} must have the model's shape, not {draws.shape[1:]}.")
    if not np.array_equal(draws[:2], sampled_gradients(local, None, point, 2)):
        raise InputError(f"`gradient`{whose} would not repeat. Draw only from `random`.")
    slope = local.gradient(point.copy())
    # The slope itself may be a mean of some thirty draws.
    allowed = np.sqrt(draws.var(axis=0).sum()) / 2 + 1e-4 * np.linalg.norm(slope) + 1e-9
    if np.linalg.norm(draws.mean(axis=0) - slope) > allowed:
        raise InputError(
            f"the mean of `gradient`{whose} is not the gradient of `loss`. Correct one of them."
        )


def _ratio(local: LocalCost, point: Array, random: np.random.Generator) -> float:
    """The loss's slope over the gradient's, in some direction. NaN where that cannot be told."""
    gradient, direction = local.gradient(point.copy()), random.normal(size=len(point))
    direction /= np.linalg.norm(direction)
    direction += 2 * gradient / (np.linalg.norm(gradient) or 1)  # so that the slope is not small
    length, stated, found = 1 + np.linalg.norm(point), float(gradient @ direction), []
    # Short moves for steep costs, long ones for those with few digits.
    for move in length * np.array([1e-5, 1e-7, 1e-3]):
        ahead, behind = (local.value(point + sign * move * direction) for sign in (1, -1))
        if abs(ahead - behind) + abs(2 * move * stated) > 1e-11 * abs(ahead):
            found.append((ahead - behind) / (2 * move * stated) if stated else np.inf)
    agreeing = [ratio for ratio in found if abs(ratio - 1) < 1e-3]
    return float([*agreeing, *found, np.nan][0])


def remembers(cost: Cost, shards: list[Shard], size: int) -> bool:
    """Whether what it has done for one agent changes what it gives another, as a cache would."""
    used, fresh, model = cost.copy(), cost.copy(), np.linspace(0.1, 0.2, size)
    try:
        used.gradient(model.copy(), *shards[0])
        one, other = (each.gradient(model.copy(), *shards[-1]) for each in (used, fresh))
        return not np.array_equal(one, other)
    except Exception:  # perhaps from a cache of another shape; if not, the next check says why
        return True


def check_sampling(evaluator: Evaluator) -> None:
    """Sampled rows must lead to the optimum of all rows, as they do if the loss is a mean."""
    problem = evaluator.problem
    batch, optimum, first = problem.batch, evaluator.optimum, problem.locals[0]
    if not batch or not evaluator.known or problem.regulariser or problem.cost.is_random:
        return
    once, twice = (first.on_rows([0] * n).gradient(optimum + 1) for n in (1, 2))
    if np.allclose(once, twice):
        return
    drawn = [
        np.mean([each.on_rows([n] * batch).gradient(optimum) for n in range(len(each.targets))], 0)
        for each in problem.locals
    ]
    typical = np.linalg.norm(first.on_rows([0] * batch).gradient(optimum + 1))
    if np.linalg.norm(np.mean(drawn, axis=0)) > 1e-6 * typical:
        raise InputError(
            "the loss is not a mean over the rows, so sampled rows lead to another optimum than "
            'all rows do. Make it a mean, or set problem.batch = "full".'
        )
