"""The code that trains the learned models. `python -m training` rebuilds them all."""
