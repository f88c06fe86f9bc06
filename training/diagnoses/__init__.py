"""Training of the networks that read twelve leads, and of their calibration."""
