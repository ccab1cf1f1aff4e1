"""The ways to drive the agents: asyncio, zmq, batch and replay."""
