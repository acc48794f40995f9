"""Real data, which is kept beside the checkout and never in it."""

import pytest

from benchmarks import shared_data


def shared_path(relative):
    path = shared_data().parent / relative
    if not path.exists():
        pytest.skip(f"needs the real data in ../shared/{relative}")
    return path
