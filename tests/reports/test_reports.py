import base64
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import cli, rows, save, scenario
from viewing import chromium

import agentsim

NASTY = ["<script>alert(1)</script>", "=1+1", "$x^$ \\frac", "[red]", "_x\x1b[2J", "東京"]


def drawn_text(page):
    images = re.findall(r"base64,([^\"]+)", page.read_text(encoding="utf-8"))
    return {
        text
        for image in images
        for text in ElementTree.fromstring(base64.b64decode(image)).itertext()
    }


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """One report of each kind, and what the run printed."""
    folder = tmp_path_factory.mktemp("reports")
    nodes = [{"id": k, "label": label} for k, label in enumerate(NASTY)]
    edges = [{"source": k, "target": (k + 1) % 6} for k in range(6)]
    (folder / "g.json").write_text(json.dumps({"nodes": nodes, "edges": edges}))
    crash = {"kind": "crash", "agents": NASTY[:5], "rounds": [10, 20]}
    path = save(
        scenario("g.json", 50, [{"kind": "drop"}, {"kind": "delay"}, crash]), folder / "s.toml"
    )
    printed = cli("run", path, "--out", folder / "a").output
    agentsim.run(scenario("path:1", 1), out=folder / "b")
    agentsim.report(folder / "a", folder / "b", out=folder / "both")
    vary = {"algorithm.step": [0.02, 50], "algorithm.name": ["aug-dgm", "dgd"]}
    agentsim.sweep(scenario(), vary, trials=3, workers=1, target_db=5, out=folder / "sweep")
    return folder, printed


def test_a_run_report_has_its_plots_and_labels_stay_text(made):
    folder, printed = made
    page = folder / "a" / "report.html"
    wanted = {"round", "time (s)", "megabytes sent", "messages lost or late", " crash", *NASTY[1:4]}
    assert wanted <= drawn_text(page)
    assert "<script" not in page.read_text() and "&lt;script&gt;" in page.read_text()
    assert "[red]" in printed and "\x1b" not in printed
    assert "'=1+1" in {row["sender_label"] for row in rows(folder / "a" / "links.csv")}


def test_comparisons_and_sweeps_save_figures_for_papers(made):
    folder, _ = made
    assert {"a", "b"} <= drawn_text(folder / "both" / "report.html")
    drawn = drawn_text(folder / "sweep" / "report.html")
    assert {"step: 50", "DGD (3 diverged)"} <= drawn
    for name in (
        "both/figures/msd-by-round",
        *(f"sweep/figures/{n}" for n in ("curves", "against", "heat-map")),
    ):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.browser
def test_reports_open_offline_without_errors(made):
    agentsim.stress(scenario(algorithm__on_loss="self", algorithm__step=0.2), schedules=4, out="s")
    pages = [*made[0].glob("*/report.html"), agentsim.reproduce(2, quick=True, out="out").resolve()]
    pages.append(Path("s/report.html").resolve())
    trouble, requests = [], []
    with chromium() as browser:
        tab = browser.new_page()
        for event in ("console", "pageerror", "dialog"):
            tab.on(event, lambda news: trouble.append(news))
        tab.on("request", lambda request: requests.append(request.url))
        for page in pages:
            tab.goto(page.as_uri())
            widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
            assert widths and min(widths) > 300
    assert len(pages) == 6 and not trouble
    assert [url for url in requests if not url.startswith("data:")] == [p.as_uri() for p in pages]
