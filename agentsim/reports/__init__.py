"""Figures, HTML reports and text summaries of results.

There are reports of a *run*, of a *sweep* (several *settings* of a scenario, each repeated in
random *trials*) and of a *stress* search for faults that break a scenario. A `Page` is one
self-contained HTML file, and `style.py` holds the style of all figures. A *panel* is one pair of
axes in a figure. Errors are shown in decibels; *MSD* is the mean square deviation of the agents'
models from the optimum.
"""
