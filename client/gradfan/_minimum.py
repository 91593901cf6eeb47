"""Results pickled with gradfan 0.1.0 name their class as `gradfan._minimum.Minimum`."""

from gradfan._results.optimum import MinimizationResult

Minimum = MinimizationResult
