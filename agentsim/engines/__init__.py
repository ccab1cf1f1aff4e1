"""The ways to drive the agents.

An *engine* plays one round when the coordinator asks, and returns a report. `asyncio` has a
coroutine for each agent, `zmq` has agents in other processes, `batch` has arrays in place of
agents, and `replay` follows the record of a run on the wall clock. `choice.py` picks one, and
`silent.py` plays a run with no files and no output.
"""
