"""What takes many runs, or none: sweeps, analysis, design and the paper's figures."""
