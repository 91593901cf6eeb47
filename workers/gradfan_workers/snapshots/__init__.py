"""Reads what an objective needs on the coordinator, so that a node can run it with no shared disk."""
