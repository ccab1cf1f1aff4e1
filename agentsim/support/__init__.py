"""What every package needs: errors, the log, limits, units, random streams and records."""
