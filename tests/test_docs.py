"""The manual's examples run, and its tables agree with the code."""

import inspect
import re
import runpy
import tomllib
from pathlib import Path

import pytest
from helpers import ROOT, cli
from manual import PAGES, assert_shows, blocks, read, run_page

import agentsim
from agentsim.reports import sweep_report
from agentsim.support import limits

WITH_PYTORCH = ["docs/how-to/neural-network.md", "docs/explanation/robustness.md"]
"""These pages run with PyTorch's tests."""
RUNNABLE = [
    name
    for name in sorted(PAGES.keys() - {*WITH_PYTORCH, "docs/architecture.md"})
    if any(
        kind in ("python", "pycon") or code.startswith("agentsim ")
        for kind, _, code in blocks(name)
    )
]
RUN_ELSEWHERE = {
    "make run": ("scripts/installs.sh", "make run"),
    "python examples/": ("tests/test_gallery.py", "runpy.run_path"),
    "make test": (".ci/run", "make test"),
    "make benchmark": (".ci/run", "make benchmark"),
    "docker compose up": ("scripts/containers.sh", " up"),
    "docker compose down --volumes": ("scripts/containers.sh", "down --volumes"),
    "SCENARIO=scenarios/recovery.toml docker": ("scripts/containers.sh", "scenarios/recovery.toml"),
    "docker compose -f docker-compose.sites.yml": ("scripts/containers.sh", "compose.sites.yml"),
    "docker stop": ("scripts/containers.sh", '"$ENGINE" stop'),
    "docker compose -f docker-compose.yml -f docker-compose.live.yml": (
        "scripts/containers.sh",
        "-f docker-compose.live.yml",
    ),
}
"""By how a command begins: the script of `.ci/run` that runs it, and its words there."""


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("name", RUNNABLE)
def test_a_page_runs_from_top_to_bottom_and_prints_what_it_shows(name, monkeypatch):
    monkeypatch.setattr(sweep_report, "write_sweep_report", lambda *_: None)
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    run_page(name)  # which checks each exit status and each output


def test_the_readme_shows_what_a_first_run_prints(no_report):
    *shown, _ = blocks("README.md")[1][2].splitlines()  # the last has the date
    assert_shows(cli("run").output, "\n".join(shown))


@pytest.mark.parametrize("name", sorted(PAGES))
def test_other_commands_are_run_elsewhere_scenarios_run_and_links_lead_somewhere(name):
    for language, file, block in blocks(name):
        if language == "toml" and not file:
            keys = {"rounds": 2, "algorithm.step": 0.01}
            assert agentsim.run(tomllib.loads(block), keys).status == "done"
        if language == "sh" and not block.startswith("agentsim "):
            for line in block.splitlines():
                script, words = next(v for k, v in RUN_ELSEWHERE.items() if line.startswith(k))
                assert words in (ROOT / script).read_text(), line
        assert not (language == "text" and block.startswith(("agentsim ", "docker "))), block
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", read(name)):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [name for name in PAGES if f"]({name})" not in read("README.md")] == ["README.md"]


def test_a_new_method_and_its_figure_take_under_30_lines():
    _, _, example = blocks("docs/how-to/own-method.md")[0]
    assert len(example.splitlines()) < 30 and "savefig" in example


@pytest.mark.notebook
def test_the_example_notebook_runs_and_shows_its_figures():
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "examples" / "comparison.ipynb", 4)
    nbclient.execute(notebook, timeout=600)
    shown = [each.get("data", {}) for cell in notebook.cells for each in cell.get("outputs", [])]
    assert sum("<img" in each.get("text/html", "") for each in shown) == 2
    assert sum("image/png" in each for each in shown) == 2 and Path("comparison.pdf").exists()


def test_the_references_are_current():
    for path, text in runpy.run_path(str(ROOT / "scripts" / "reference.py"))["pages"]().items():
        # The layout of a command's help depends on Click's version.
        kept = r"--[a-z][\w-]+" if path.name == "commands.md" else r".+"
        stored = path.read_text(encoding="utf-8")
        assert re.findall(kept, stored) == re.findall(kept, text), (
            "run: python scripts/reference.py"
        )


def test_the_public_names_and_their_arguments_are_documented():
    page = read("docs/reference/python.md")
    for name in set(agentsim.__all__) - {"__version__"}:
        thing = getattr(agentsim, name)
        assert f"`{name}" in page or f"## {name}\n" in page
        if inspect.isfunction(thing):
            assert ">>> " in thing.__doc__, name
            for parameter in inspect.signature(thing).parameters:
                assert f"`{parameter}`" in thing.__doc__ or "As `run`" in thing.__doc__, parameter


def test_the_stated_limits_are_the_codes():
    table = read("docs/reference/inputs.md").partition("## Limits")[2]
    stated = dict(re.findall(r"(?m)^\| (\w.*?) \| (.*) \|$", table))
    assert stated == {
        "Agents": f"{limits.AGENTS:,}",
        "Edges": f"{limits.EDGES:,}",
        "Agents for `learned`, `decentralized` and `spectral`": f"{limits.DENSE_AGENTS:,}",
        "Agents for `fdla`": f"{limits.FDLA_AGENTS:,}",
        "Edges times tau for `decentralized`": f"{limits.LEARNING_WORK:,}",
        "Exchanges in a round": f"{limits.EXCHANGES:,}",
        "tau, and the windows of a contact trace": f"{limits.TAU:,}",
        "Weights in an exact sequence": f"{limits.SEQUENCE_WEIGHTS:,}",
        "Features": f"{limits.FEATURES:,}",
        "Data values in all, held densely": f"{limits.DATA_VALUES:,}",
        "Model entries in all, with a run folder or on zmq": f"{limits.STORED_VALUES:,}",
        "Rows in a batch": f"{limits.BATCH:,}",
        "A text file, unzipped": f"{limits.TEXT_BYTES / 2**20:g} MiB",
        "Its lines": f"{limits.TEXT_LINES:,}",
        "Its cells, or LIBSVM entries": f"{limits.TABLE_CELLS:,}",
        "A NumPy or Parquet file, unpacked": f"{limits.ARRAY_BYTES / 2**30:g} GiB",
        "Levels of keys and lists in a scenario's file": f"{limits.NESTING:,}",
        "Rounds": f"{limits.ROUNDS:,}",
        "Runs in a sweep": f"{limits.SWEEP_RUNS:,}",
    }
    assert len(stated) == sum(name.isupper() for name in vars(limits))
