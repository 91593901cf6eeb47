"""What the pool and its driver tell each other, as length-prefixed pickles on a socket pair.

Definitions, points and outcomes pass through the driver as bytes, which only the two ends unpickle.
"""

import pickle
import struct
from typing import NamedTuple

from gradfan_workers.calls import Needs
from gradfan_workers.cluster.address import Address

HEADER = struct.Struct("!Q")

Resources = dict[str, float]


class Connect(NamedTuple):
    """The first order. Without an address, Ray is started here with `cpus`."""

    address: Address | None
    cpus: int
    output_bytes: int


class Open(NamedTuple):
    """`environment` is the caller's, for embedded Ray. On a cluster, simulators get their node's."""

    slot: int
    needs: Needs
    node_id: str
    node_name: str
    environment: dict[str, str] | None


class Close(NamedTuple):
    slot: int


class Define(NamedTuple):
    key: str
    definition: bytes


class Forget(NamedTuple):
    key: str


class Run(NamedTuple):
    call: int
    slot: int
    key: str
    work: bytes
    timeout: float | None


class Abort(NamedTuple):
    call: int
    slot: int


class Demand(NamedTuple):
    """For the autoscaler: how many more slots of each kind could be used, if there were room."""

    unmet: dict[Needs, int]


Order = Connect | Open | Close | Define | Forget | Run | Abort | Demand


class RayNode(NamedTuple):
    """A living node. `free` is what no job has reserved, ours or anyone's, and may be a second old."""

    id: str
    name: str
    resources: Resources
    free: Resources


class LivingNodes(NamedTuple):
    nodes: list[RayNode]


class Opened(NamedTuple):
    slot: int


class Gone(NamedTuple):
    """The slot's actor is no more. With `unfit`, its node would fail to start another in the same way."""

    slot: int
    reason: str
    unfit: bool = False


class Draining(NamedTuple):
    """The slot's worker is about to stop. Running calls may end there, and no other begins."""

    slot: int


class Ended(NamedTuple):
    """`outcomes` is None for a call that was dropped before it began."""

    call: int
    outcomes: bytes | None


class RayProblem(NamedTuple):
    """The head does not answer, or the driver is about to give up. The next `LivingNodes` takes it back."""

    problem: str


Report = LivingNodes | Opened | Gone | Draining | Ended | RayProblem


def frame(message: Order | Report) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return HEADER.pack(len(body)) + body
