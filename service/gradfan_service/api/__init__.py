"""The HTTP API: a thin shell around a `Coordinator`."""
