"""Write the manual's references of keys, commands and Python from the code.

A test checks that they are current.
"""

import ast
import inspect
import json
import re
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import click

import agentsim
from agentsim.cli.main import cli
from agentsim.faults.base import LinkFault
from agentsim.faults.kinds import KINDS
from agentsim.problem_kinds.choice import kind_named
from agentsim.problem_kinds.kinds import ENTRIES
from agentsim.scenario.settings import SECTIONS, Scenario

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
_GENERATED = re.compile(r"(?<=<!-- from scripts/reference.py -->\n).*(?=<!-- end -->)", re.S)

FUNCTIONS = (
    "run run_async resume replay sweep stress analyze design compare_lengths load load_sequence "
    "report reproduce"
)
CLASSES = {
    "Result": "status msd_db summary models trackers optimum metrics links labels events folder "
    "coefficients plot predict transform state_dict",
    "Sweep": "settings rows table curves tuned vary target_db folder plot warnings",
    "MixingSequence": "rule tau agents epsilon matrices sparse_matrices learning assumptions save",
}


def table(model, without=()):
    lines = []
    for key, field in model.model_fields.items():
        if key not in without:
            default = field.get_default(call_default_factory=True)
            shown = "required" if field.is_required() else f"`{json.dumps(default)}`"
            meaning = " ".join(field.description.split())
            lines.append(f"| `{key}` | {shown.replace('`null`', '')} | {meaning} |\n")
    return "| Key | Default | Meaning |\n|---|---|---|\n" + "".join(lines) + "\n" if lines else ""


def keys():
    parts = ["\n## At the top\n\n", table(Scenario, [*SECTIONS, "faults"])]
    for name, model in SECTIONS.items():
        parts += [f"## `[{name}]`\n\n", table(model)]
    parts.append("## Kinds of problem\n\n| `problem.kind` | Meaning |\n|---|---|\n")
    for name in ENTRIES:
        parts.append(f"| `{name}` | {' '.join(kind_named(name).__doc__.split())} |\n")
    parts.append("\n")
    unscoped = [f"`{kind}`" for kind, model in KINDS.items() if not issubclass(model, LinkFault)]
    parts += [
        "## `[[faults]]`\n\nEach has a `kind`, and they apply in order. All take `rounds`. All but "
        f"{', '.join(unscoped)}\ntake the other keys of this table.\n\n",
        table(LinkFault, ["kind"]),
    ]
    for kind, model in KINDS.items():
        common = LinkFault.model_fields if issubclass(model, LinkFault) else ["kind", "rounds"]
        parts += [f"### `{kind}`\n\n{' '.join(model.__doc__.split())}\n\n", table(model, common)]
    return "".join(parts)


def commands():
    parts = []
    for name, command in cli.commands.items():
        context = click.Context(command, info_name=f"agentsim {name}", terminal_width=96)
        parts.append(f"\n## {name}\n\n```text\n{command.get_help(context)}\n```\n")
    return "".join(parts) + "\n"


def prose(thing):
    """A docstring as Markdown, with its example in a fence."""
    text, sign, example = inspect.getdoc(thing).partition(">>> ")
    return f"{text}```pycon\n{sign}{example}\n```" if sign else text


def call(name, function):
    signature = inspect.signature(function)
    parameters = [each for each in signature.parameters.values() if each.name != "self"]
    plain = [each.replace(annotation=each.empty) for each in parameters]
    return f"`{name}{inspect.Signature(plain)}`\n\n{prose(function)}\n"


def field_docstrings(kind):
    """Python keeps none of these, so they are read from the source."""
    found = {}
    for owner in kind.__mro__[:-1]:
        for field, after in pairwise(ast.parse(inspect.getsource(owner)).body[0].body):
            if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                found[field.target.id] = after.value.value
    return found


def class_section(name, members):
    kind, rows, methods = getattr(agentsim, name), [], []
    fields = field_docstrings(kind)
    for member in members:
        thing = getattr(kind, member, None)
        if inspect.isfunction(thing):
            methods.append(f"\n### {name}.{member}\n\n{call(member, thing)}")
            continue
        text = thing.__doc__ if isinstance(thing, property | cached_property) else fields[member]
        rows.append(f"| `{member}` | {' '.join(text.split())} |\n")
    head = f"\n## {name}\n\n{prose(kind)}\n\n| Attribute | Meaning |\n|---|---|\n"
    return "".join([head, *rows, *methods])


def python():
    parts = [f"\n## {name}\n\n{call(name, getattr(agentsim, name))}" for name in FUNCTIONS.split()]
    parts += [class_section(name, members.split()) for name, members in CLASSES.items()]
    return "".join(parts) + "\n"


def pages():
    """Each page's path, and the text that it should have."""
    made = {"scenarios.md": keys(), "commands.md": commands(), "python.md": python()}
    found = {}
    for name, text in made.items():
        before, after = _GENERATED.split((FOLDER / name).read_text(encoding="utf-8"))
        found[FOLDER / name] = before + text + after
    return found


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
