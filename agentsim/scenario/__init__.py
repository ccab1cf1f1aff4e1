"""The validated settings of a run, and what they build."""
