from gradfan_core.optimization.minimize.request import MinimizationRequest

__all__ = ["MinimizationRequest"]
