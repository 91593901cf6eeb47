"""Minimisation and fitting for a cluster, where time is counted in rounds, and the parts that they share."""
