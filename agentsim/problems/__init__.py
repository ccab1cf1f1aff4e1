"""What the agents minimise: costs, data sets and splits."""
