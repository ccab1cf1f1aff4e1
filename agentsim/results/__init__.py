"""Run and sweep folders, plots and reports."""
