"""Figures for the docs, each from `python -m benchmarks.<name>`."""
