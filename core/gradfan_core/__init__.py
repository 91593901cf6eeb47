"""Numerics, and the models of requests and results.

Internal: programs import `gradfan`, and anything here may change in any release.
"""

__all__: list[str] = []
