"""Sequences of combination matrices (exact, static, learned) and their analysis."""
