"""The agent and the coordinator, and what passes between them. No socket, no event loop."""
