"""The commands that look after a store: `verify`, `prune` and `remove`."""
