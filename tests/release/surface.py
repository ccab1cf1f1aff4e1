"""What a program written against agentsim can rely on, found by looking at the installed code."""

import dataclasses
import inspect
import json
from pathlib import Path

import agentsim
from agentsim.cli.main import cli
from agentsim.faults.kinds import KINDS
from agentsim.scenario.settings import SECTIONS, Scenario

ATTRIBUTES = {
    "Agent": "index count round neighbours rows l1 weights random loss prox shrink sample "
    "row_gradients partners project encode decode",
    "Mix": "tracker both each ages",
    "MixingSequence": "rule tau agents epsilon matrices sparse_matrices assumptions save learning",
    "Packet": "sender receiver round exchange size is_copy delay dropped duplicated corrupted "
    "random memory payload update sent_at",
    "Plain": "model",
    "Result": "status msd_db summary models trackers optimum labels events folder metrics links "
    "plot state_dict coefficients predict transform",
    "Round": "round time trial models agents optimum stop",
    "Sweep": "table rows settings curves vary target_db folder warnings tuned plot",
    "Tracking": "model tracker gradient",
}
"""Those that the manual names."""

_FRAGILE = {
    "rounds": 40,
    "topology": {"graph": "path:2"},
    "problem": {"features": 1, "batch": "full", "heterogeneity": 1.0},
    "algorithm": {"step": 0.5, "on_loss": "self"},
}


def surface():
    """One line for each promise. It writes to the working folder."""
    return sorted({*_python(), *_commands(), *_scenario_keys(), *_outputs()})


def _python():
    for name in agentsim.__all__:
        thing = getattr(agentsim, name)
        yield f"name {name}"
        if inspect.isfunction(thing) or name in ("Plain", "Tracking", "Traits"):
            yield f"call {name} is {'async' if inspect.iscoroutinefunction(thing) else 'plain'}"
            yield from _parameters(name, thing)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"error {name} is a {base.__name__}" for base in thing.__mro__[1:-2])
    for owner, names in ATTRIBUTES.items():
        kind = getattr(agentsim, owner)
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        present = {*dir(kind), *(field.name for field in fields), *inspect.get_annotations(kind)}
        for name in present.intersection(names.split()):
            yield f"attribute {owner}.{name}"
            if inspect.isfunction(method := getattr(kind, name, None)):
                yield from _parameters(f"{owner}.{name}", method)


def _parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is not each.KEYWORD_ONLY:
            yield f"parameter {name}({each.name}) is at place {place}"
        if each.kind is not each.POSITIONAL_ONLY:
            yield f"parameter {name}({each.name})"
        if each.default is not each.empty:
            yield f"parameter {name}({each.name}) = {each.default!r}"


def _commands():
    for name, command in cli.commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for place, each in enumerate(arguments):
            yield f"command {name} takes argument {place}"
            if not each.required:
                yield f"command {name} can do without argument {place}"
        for each in (each for each in command.params if each not in arguments):
            for flag in each.opts:
                yield f"flag {name} {flag}{'' if each.is_flag else ' VALUE'}"
                yield from (f"flag {name} {flag} {c}" for c in getattr(each.type, "choices", ()))
                if type(each.default) in (int, float, str):
                    yield f"flag {name} {flag} = {each.default}"


def _scenario_keys():
    models = {"": Scenario} | {f"{name}.": model for name, model in SECTIONS.items()}
    models |= {f"faults.{kind}.": model for kind, model in KINDS.items()}
    for prefix, model in models.items():
        for key, field in model.model_fields.items():
            yield f"key {prefix}{key}"
            if not field.is_required() and key not in SECTIONS:
                default = field.get_default(call_default_factory=True)
                yield f"key {prefix}{key} = {json.dumps(default)}"


def _outputs():
    data = [[1.0], [2.0], [3.0], [4.0], [5.0]], [0, 1, 0, 1, 1]
    tables = {
        "rounds": 4,
        "topology": {"graph": "path:2"},
        "problem": {"data": data, "kind": "logistic", "l2": 0.1, "holdout": 0.2},
        "network": {"trace": True},
        "faults": [{"kind": "drop", "rounds": [2, 3]}],
    }
    run = agentsim.run(tables, out="run")
    sweep = agentsim.sweep(tables, {"seed": [0, 1]}, trials=2, workers=1, out="sweep")
    yield from _keys("summary ", json.loads(Path("run/summary.json").read_text()))
    yield from _keys("Result.summary ", run.summary)
    yield from _keys("Result.metrics ", run.metrics)
    yield from _keys("Result.links ", run.links)
    yield from _keys("Result.events ", run.events)
    yield from _keys("Sweep.rows ", sweep.rows)
    yield from _keys("Sweep.settings ", sweep.settings)
    yield from _keys("Sweep.curves ", sweep.curves)
    yield from _keys("analyze ", agentsim.analyze(tables))
    yield from _keys("compare_lengths ", agentsim.compare_lengths("path:2"))
    yield from _keys("analyze ", agentsim.analyze(tables, target_db=-3))
    search = agentsim.stress(_FRAGILE, schedules=2, kinds=["drop"], workers=1, out="stress")
    yield from _keys("stress ", search)
    yield from _keys("stress ", agentsim.stress(_FRAGILE, limit="faults.drop.rate=0:1", workers=1))
    for path in (*Path("run").iterdir(), *Path("sweep").iterdir(), *Path("stress").iterdir()):
        yield f"file {path.as_posix()}"
        if path.suffix == ".csv":
            header = path.read_text().partition("\n")[0].split(",")
            yield from (f"column {path.as_posix()} {name}" for name in header)


def _keys(prefix, value):
    if isinstance(value, list) and value:
        yield from _keys(prefix, value[0])
    elif isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from _keys(f"{prefix}{key}.", inner)
