"""Benchmarks, scoring and training. Run each from the checkout: `python -m tools.NAME`."""
