"""What values along a line say of the noise, the slope and the best step. See docs/theory.md."""
