"""Accuracy and cost, measured. Each module prints the tables of one page of the docs."""

from pathlib import Path


def shared_data() -> Path:
    """Real data, which is kept beside the checkout and never in it."""
    return Path(__file__).resolve().parents[2] / "shared" / "data"
