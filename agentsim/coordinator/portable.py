"""The user's objects as import paths, by which a peer finds them. No code or pickle is sent."""

from agentsim.agents.protocol import RunConfig
from agentsim.problem_kinds.choice import kind_named
from agentsim.problems.cost import CostRecipe
from agentsim.scenario.setup import Setup
from agentsim.support import plugins
from agentsim.support.errors import InputError
from agentsim.support.plugins import Part
from agentsim.support.types import Tables, UserObject


def portable_config(config: RunConfig) -> RunConfig:
    faults = []
    for fault in config.faults:
        source, arguments = _named(fault.source, fault.arguments)
        if fault.effects.sees_honest:
            arguments = arguments | {"how": _reference(arguments["how"])}
        faults.append(fault._replace(source=source, arguments=arguments))
    return config._replace(
        algorithm=_named(*config.algorithm),
        cost=config.cost and portable_cost(config.cost),
        schedule=_named(*config.schedule),
        compressor=config.compressor and _named(*config.compressor),
        faults=faults,
        regulariser={key: _reference(value) for key, value in config.regulariser.items()},
    )


def portable_keys(problem: Tables) -> Tables:
    """Those of `[problem]`, with the user's objects as import paths."""
    kind, options = _named(problem["kind"], problem["options"])
    for key in kind_named(kind).code_options:
        if key in options and not isinstance(options[key], str):
            reference, arguments = _named(options[key], {})
            options = arguments | options | {key: reference}
    return problem | {"kind": kind, "options": options}


def references(setup: Setup) -> list[str]:
    """By which another process finds all of the user's code."""
    return [_named(part, {}, arrays=True).source for part in setup.code.named.values()]


def _reference(value: UserObject) -> UserObject:
    """Of a key that has no table for the arguments of the user's code."""
    if not callable(value):
        return value
    source, options = _named(value, {})
    if options:
        raise InputError(
            f"{plugins.short_name(value)} has arguments, which cannot be sent to a peer. Wrap it "
            "in a plain function."
        )
    return source


def portable_cost(recipe: CostRecipe, *, arrays: bool = False) -> CostRecipe:
    parts = {name: _named(*part, arrays=arrays) for name, part in recipe.parts.items()}
    return recipe._replace(parts=parts)


def _named(thing: UserObject, options: Tables, *, arrays: bool = False) -> Part:
    if isinstance(thing, str):
        return Part(thing, options)
    reference, own = plugins.describe(thing, arrays=arrays)
    plugins.check_importable(reference)
    return Part(reference, own | options)
