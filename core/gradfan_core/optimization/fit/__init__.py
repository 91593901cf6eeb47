"""Calibration of a simulator to data: a trust-region Gauss–Newton method, and the uncertainty of its answer."""
