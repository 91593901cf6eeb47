"""Calibration of a simulator to data by a trust-region Gauss–Newton method, with uncertainties."""
