"""Runs a simulator under supervision, and keeps a pool of slots on Ray.

Internal: programs import `gradfan`, and anything here may change in any release.
"""

__all__: list[str] = []
