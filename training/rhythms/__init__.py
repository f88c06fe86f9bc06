"""Training of the rhythm networks, and calibration of the episodes' confidence."""
