import subprocess
import sys

SCRIPT = """
import sys
import numpy as np
was_loaded = "numpy.ma" in sys.modules  # numpy 1 always loads it
import edgepv.cli.run
assert np.unique([2, 1, 2]).tolist() == [1, 2] and np.median([1.0, 2.0, 9.0]) == 2
assert ("numpy.ma" in sys.modules) == was_loaded
assert np.nanmedian([[1.0, np.nan, 3.0]], axis=1) == 2  # this does need masked arrays
assert np.ma is sys.modules["numpy.ma"] and np.ma.is_masked(np.ma.masked_invalid([np.nan]))
"""


def test_masked_arrays_are_loaded_only_when_they_are_used():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
