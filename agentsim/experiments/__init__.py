"""One run, sweeps, sequence design, analysis and the paper's figures."""
