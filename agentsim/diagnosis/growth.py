"""Why a run's error grows, and what to try."""

from agentsim.analysis import curvature, steadier
from agentsim.analysis import step as steps
from agentsim.coordinator.coordinator import Coordinator
from agentsim.diagnosis import causes, remedies
from agentsim.mixing.sequence import TOLERANCE
from agentsim.scenario.setup import Setup


def advice_on_growth(coordinator: Coordinator) -> str:
    """One or two sentences."""
    setup = coordinator.setup
    if not setup.tick and (unstable := _unstable_on_perfect_links(setup)):
        return unstable
    harm, counts = causes.Harm.of(coordinator), coordinator.ledger.now.counts
    compress = setup.scenario.network.compress
    if causes.breaks_tracking(coordinator):
        return f"Its loss policy broke gradient tracking. Try {remedies.RUNNING_SUM}."
    if setup.faults.liars and counts.altered:
        return "Agents sent lies." + remedies.use(remedies.against_lies(setup))
    if upset := causes.upsets_a_sum(coordinator):
        return f"{upset.cause}.{remedies.use(upset.remedy)}"
    if (
        harm.missed or harm.sat_out or harm.own_clocks
    ) and setup.sequence.largest_norm > 1 + TOLERANCE:
        cause = "Messages were missed, and the sequence has a matrix with a norm above one."
        return cause + remedies.use(remedies.metropolis(setup))
    if compress not in (None, "float32") and not _may_be_too_noisy(setup):
        finer = "float32" if str(compress).startswith("8bit") else "8bit"
        damping = (setup.scenario.mixing.damping or 1) / 5
        return (
            f"The error of the compression can feed on itself. Try mixing.damping = {damping:g}, "
            "or "
            f'network.compress = "{finer}".'
        )
    if not setup.uses_step:
        return "The cause is not known."

    remedy = f"Try an algorithm.step well below {setup.step:g}"
    if _may_be_too_noisy(setup):
        return f"The sampled gradients are too noisy. {remedy}, or a larger problem.batch."
    if harm.own_clocks:
        return f"Old vectors and unlike speeds lower the step that is stable. {remedy}."
    if harm.missed or harm.sat_out:
        return f"Missed messages and idle agents lower the step that is stable. {remedy}."
    return f"The cause is not known, but most often it is the step. {remedy}."


def _may_be_too_noisy(setup: Setup) -> bool:
    problem = setup.problem
    if not (problem.batch and problem.cost.has_hessian and setup.method.traits.takes_gradients):
        return False
    return setup.method.reach(setup.step) * curvature.row_curvature(setup.evaluator) > problem.batch


def _unstable_on_perfect_links(setup: Setup) -> str | None:
    method, sequence, step = setup.method, setup.typical, setup.step
    if not (setup.uses_step and method.linear and setup.problem.cost.has_hessian):
        return None
    if other := steadier.for_small_steps(method, sequence):
        return f"The method is unstable with these options. Try {steadier.in_words(other)}."
    dynamics = steps.steepest_dynamics(method, sequence, setup.evaluator)
    if not any(each.grows_at(step) for each in dynamics):
        return None
    if not (limit := min(each.stable_below(step) for each in dynamics)):
        none_stable = steps.none_stable(method, sequence)
        return f"{none_stable[0].upper()}{none_stable[1:]}."
    advice = f"The step is too large. Try algorithm.step = {steps.MARGIN * limit:.2g}"
    return f"{advice}." if setup.step_was_auto else f'{advice}, or "auto".'
