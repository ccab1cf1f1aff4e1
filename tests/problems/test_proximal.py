"""`agent.prox`, against the condition that its result must meet."""

import numpy as np
import pytest

import agentsim
from tests.helpers import scenario


@pytest.mark.parametrize("reach", [1.0, 1e6, 1e12])
def test_a_local_solve_is_stationary_however_far_its_centre(reach):
    residuals = []

    class Probe:
        def start(self, model, grad, step):
            return agentsim.Plain(model)

        async def update(self, state, mix, grad, step, agent):
            centre = reach * np.linspace(-0.3, 0.3, len(state.model))
            found = agent.prox(centre, reach)
            residuals.append(np.linalg.norm(grad(found) + (found - centre) / reach))
            return agentsim.Plain(await mix(state.model))

    keys = {"problem.kind": "logistic", "problem.l2": 0.1, "algorithm.name": Probe()}
    agentsim.run(scenario(rounds=1), keys)
    assert residuals
    assert max(residuals) < 1e-8
