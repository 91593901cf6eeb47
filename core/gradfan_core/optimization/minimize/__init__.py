"""A noise-aware minimiser for a cluster, where time is counted in rounds."""
