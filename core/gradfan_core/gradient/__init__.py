"""Gradients as plans: where to evaluate, and what the values say about the derivative."""
