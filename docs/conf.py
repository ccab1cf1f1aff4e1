"""Sphinx's settings, for `make docs`. The README is the front page, and its tables are the menu."""

import re
from pathlib import Path

from agentsim.support.version import VERSION

project = html_title = "agentsim"
release = VERSION
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "topologies/README.md"]
myst_heading_anchors = 3
suppress_warnings = ["misc.highlighting_failure"]
html_theme = "furo"
html_show_copyright = False
html_copy_source = False


def add_menu(app, name, source):
    """So that the pages themselves stay plain Markdown."""
    if name != root_doc:
        return
    for section in source[0].partition("## Manual")[2].split("### ")[1:]:
        pages = "\n".join(re.findall(r"(?m)^\| \[.*?\]\((.*?)\.md\)", section))
        source[0] += (
            f"\n```{{toctree}}\n:hidden:\n:caption: {section.splitlines()[0]}\n{pages}\n```\n"
        )


def add_index(app, error):
    front = Path(app.outdir, f"{root_doc}.html")
    if front.exists():
        front.with_name("index.html").write_bytes(front.read_bytes())


def setup(app):
    app.connect("source-read", add_menu)
    app.connect("build-finished", add_index)
