"""Where points may go, the patterns they are laid in, and the samples so far."""
