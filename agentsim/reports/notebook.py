"""What a notebook shows of a result."""

from agentsim.reports.page import Page
from agentsim.reports.run_plots import plot_run
from agentsim.reports.style import style
from agentsim.reports.summary_text import describe
from agentsim.reports.sweep_plots import plot_sweep
from agentsim.reports.sweep_text import leading, table
from agentsim.storage.run_data import RunData
from agentsim.storage.sweep_data import SweepData


def show_run(result: RunData) -> str:
    page = Page("run")
    summary = result.summary
    for text in filter(None, [summary["message"], *summary["warnings"][:5]]):
        page.warning(text)
    page.facts(describe(summary))
    if summary["rounds"]:
        with style():
            page.figure(plot_run(result), "error", "")
    return page.fragment()


def show_sweep(sweep: SweepData) -> str:
    page = Page("sweep")
    for text in sweep.warnings():
        page.warning(text)
    page.table(*table(sweep), "its `settings`")
    with style():
        page.figure(plot_sweep(sweep, leading(sweep)), "curves", "")
    return page.fragment()
