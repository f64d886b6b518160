"""Benchmarks, scoring, training and installers. In a checkout, `python -m tools` lists them."""
