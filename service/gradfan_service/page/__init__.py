"""The web page at `/`: static files that read the REST API like any other caller."""

from gradfan_service.page.routes import router

__all__ = ["router"]
