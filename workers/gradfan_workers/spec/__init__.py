"""One `[objectives.NAME]` table of the config. docs/reference/objectives.md describes each key."""

from gradfan_workers.spec.objective import TOKENS, ObjectiveSpec, UmbridgeSpec
from gradfan_workers.spec.output import STREAMS, OutputSpec
from gradfan_workers.spec.parameter import FORMAT, ParameterSpec

__all__ = ["FORMAT", "STREAMS", "TOKENS", "ObjectiveSpec", "OutputSpec", "ParameterSpec", "UmbridgeSpec"]
