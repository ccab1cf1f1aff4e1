"""Algorithms, each written once against `mix`, `grad` and `agent`, as a user's would be.

An algorithm has `start(model, grad, step)`, which returns its first state, and a coroutine
`update(state, mix, grad, step)`, which returns the next. A state is a named tuple with a field
`model`. Its arrays may be one agent's vectors or a block of agents and trials. A method with
options is a class named `Method`.
"""
