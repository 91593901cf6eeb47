"""Another name for `gradfan_core.optimization.minimize`."""
