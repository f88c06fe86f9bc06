"""Training of the beat classifier, and of its version for twelve-lead strips."""
