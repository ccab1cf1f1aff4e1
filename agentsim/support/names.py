"""Comparing the names that people type."""

from unicodedata import normalize


def fold(name: str) -> str:
    """A name without what people vary by accident: case, spacing and how accents are encoded."""
    return " ".join(normalize("NFKC", name).casefold().split())
