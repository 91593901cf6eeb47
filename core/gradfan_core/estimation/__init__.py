"""What values along a line say of the noise, the slope and the best step. docs/theory.md has the equations."""
