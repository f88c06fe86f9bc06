"""Rebuilds the learned models, each with `python -m training.<name>`."""
