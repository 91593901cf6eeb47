from gradfan_core.optimization.minimize.result import MinimizationResult, Status

__all__ = ["MinimizationResult", "Status"]
