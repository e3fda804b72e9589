"""Benchmarks: `python -m benchmarks` and `python -m benchmarks.paper`. They are not installed with the package."""
