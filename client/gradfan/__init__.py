"""Gradients with error bars for simulators that are slow, noisy and sometimes crash."""
