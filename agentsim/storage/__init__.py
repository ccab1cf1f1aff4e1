"""Run and sweep folders, checkpoints, and the results read from them."""
