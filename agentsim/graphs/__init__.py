"""Who can talk to whom: graph families and file readers."""
