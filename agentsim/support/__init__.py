"""What every package needs: errors, limits, files, random streams and logging."""
