"""How much sooner the batch engine would finish one run."""

from agentsim.scenario.setup import Setup

# Rough costs in microseconds, fitted to rings and complete graphs of 16 to 2,048 agents.
_ASYNCIO_AGENT, _ASYNCIO_MESSAGE, _BATCH_ROUND = 14.0, 2.5, 100.0
_ENTRY_OF_DATA, _ENTRY_OF_VECTOR = 0.001, 0.003


def estimated_seconds(setup: Setup) -> tuple[float, float]:
    """On the asyncio engine and on the batch engine. The first pays for each agent and message,
    and both pay alike for the arithmetic."""
    problem, agents = setup.problem, setup.graph.size
    messages = len(setup.exchanges) * setup.typical.messages_per_exchange
    rows = agents * problem.batch if problem.batch else problem.rows
    arithmetic = problem.size * (rows * _ENTRY_OF_DATA + (agents + messages) * _ENTRY_OF_VECTOR)
    one_by_one = agents * _ASYNCIO_AGENT + messages * _ASYNCIO_MESSAGE
    rounds = setup.scenario.rounds / 1e6
    return rounds * (arithmetic + one_by_one), rounds * (arithmetic + _BATCH_ROUND)
