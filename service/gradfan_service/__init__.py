"""The coordinator: jobs, scheduling, the store, the HTTP API and the web page.

Internal: programs import `gradfan`, and anything here may change in any release.
"""

__all__: list[str] = []
