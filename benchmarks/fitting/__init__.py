"""Benchmarks of `gradfan.fit`. docs/benchmarks/fitting.md has their figures."""
