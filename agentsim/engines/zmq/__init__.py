"""The engine whose agents live in peer processes, joined by ZeroMQ."""
