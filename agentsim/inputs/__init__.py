"""Users' files, read into graphs, tables, matrices, traces and code."""
