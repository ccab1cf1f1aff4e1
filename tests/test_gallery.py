"""Each script of the gallery runs, at a small size, and ends in a figure."""

import runpy
from pathlib import Path

import pytest
from helpers import ROOT
from manual import PAGES

import agentsim

SCRIPTS = sorted((ROOT / "examples").glob("*.py"))


def marks(script):
    return [pytest.mark.torch if "torch" in script.read_text() else pytest.mark.slow]


@pytest.mark.parametrize("script", [pytest.param(s, marks=marks(s), id=s.stem) for s in SCRIPTS])
def test_it_ends_in_a_figure(script, monkeypatch):
    if (
        "fashion-mnist" in script.read_text()
        and not Path("/usr/share/datasets/fashion-mnist").is_dir()
    ):
        pytest.skip("Debian's dataset-fashion-mnist is not installed")
    import matplotlib.pyplot as plt

    sweep, studies = agentsim.sweep, []

    def small(scenario, *arguments, overrides=(), **options):
        options |= {"trials": 1, "tune_trials": 1, "workers": 1}
        studies.append(
            sweep(scenario, *arguments, overrides={**dict(overrides), "rounds": 20}, **options)
        )
        return studies[-1]

    monkeypatch.setattr(agentsim, "sweep", small)
    runpy.run_path(str(script))
    plt.close("all")
    assert Path(f"{script.stem}.png").read_bytes().startswith(b"\x89PNG")
    assert {row["status"] for study in studies for row in study.rows} == {"done"}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_it_is_short_and_has_a_page(script):
    assert len(script.read_text().splitlines()) < 40
    assert f"docs/gallery/{script.stem.replace('_', '-')}.md" in PAGES
