"""The measurements behind `benchmarks.cost`."""
