"""What the mathematics says before a run: constants, stability, the step, Theorem 1."""
