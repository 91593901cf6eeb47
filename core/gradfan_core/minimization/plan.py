from gradfan_core.optimization.minimize.plan import plan_minimization

__all__ = ["plan_minimization"]
