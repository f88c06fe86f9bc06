"""Training of the beat detector's network."""
