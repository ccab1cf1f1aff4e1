"""Algorithms, each written once against `mix` and `grad`.

An algorithm has `start(model, grad, step)`, which returns its first state, and a coroutine
`update(state, mix, grad, step)`, which returns the next. A state is a named tuple of arrays
with a field `model`. The arrays may be one agent's vectors or a block of agents and trials.
"""
