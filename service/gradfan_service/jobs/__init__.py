"""A job from its admission to its end."""
