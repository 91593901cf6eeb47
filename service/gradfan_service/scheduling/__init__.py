"""Which evaluation runs on which slot, and when."""
