"""How many slots of which needs belong on which node."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from gradfan_workers.calls import Needs
from gradfan_workers.cluster.messages import RayNode, Resources

Place = tuple[Needs, str]
"""A kind of slot, and the id of a node."""

ROUNDING = 1e-9


def reserved(needs: Needs) -> Resources:
    """The needs under Ray's names."""
    amounts = {"CPU": needs.cpus, "GPU": needs.gpus, "memory": needs.memory, **dict(needs.resources)}
    return {name: float(amount) for name, amount in amounts.items() if amount > 0}


def room_for(needs: Needs, resources: Resources) -> int:
    counts = []
    for name, amount in reserved(needs).items():
        available = max(resources.get(name, 0), 0)
        if name == "GPU" and amount < 1 and available % 1 == 0:
            # A share of a GPU cannot be made of what is left of two.
            counts.append(int(available) * int(1 / amount + ROUNDING))
        else:
            counts.append(int(available / amount + ROUNDING))
    return min(counts, default=0)


def take(resources: Resources, needs: Needs, times: int = 1) -> None:
    for name, amount in reserved(needs).items():
        resources[name] = resources.get(name, 0) - times * amount


def room_left(nodes: Iterable[RayNode], places: Iterable[Place]) -> dict[str, Resources]:
    room = {node.id: dict(node.resources) for node in nodes}
    for needs, node_id in places:
        if node_id in room:
            take(room[node_id], needs)
    return room


def lay_out(
    wanted: Mapping[Needs, int], nodes: Sequence[RayNode], held: Sequence[Place], most: int | None
) -> Counter[Place]:
    """Shares the machines by dominant resource fairness, moving as few of the `held` slots as it can.

    The next slot always goes to the needs with the smallest share so far, and on a tie to the one that is
    earlier in `wanted`. Earlier slots in `held` are the likelier to be kept.
    """
    room = room_left(nodes, [])
    unused = room_left(nodes, held)
    # Nodes that we are on come first, so that others can fall idle and be given back.
    crowd = Counter(node_id for _, node_id in held)
    nodes = sorted(nodes, key=lambda node: -crowd[node.id])
    queue = [
        (0.0, turn, needs, _share(needs, nodes, most), _best_nodes(needs, nodes, held, room, unused))
        for turn, needs in enumerate(wanted)
    ]
    layout: Counter[Place] = Counter()
    given: Counter[Needs] = Counter()
    while queue and given.total() != most:
        _, turn, needs, share, choices = heapq.heappop(queue)
        if given[needs] < wanted[needs] and (node_id := next(choices, None)) is not None:
            take(room[node_id], needs)
            layout[needs, node_id] += 1
            given[needs] += 1
            heapq.heappush(queue, (given[needs] * share, turn, needs, share, choices))
    return layout


def _share(needs: Needs, nodes: Sequence[RayNode], most: int | None) -> float:
    """The part of the cluster that one slot takes, by whichever resource it takes most of."""
    shares = [1 / most if most else 0]
    for name, amount in reserved(needs).items():
        total = sum(node.resources.get(name, 0) for node in nodes)
        shares.append(amount / max(total, amount))
    return max(shares)


def _best_nodes(
    needs: Needs,
    nodes: Sequence[RayNode],
    held: Sequence[Place],
    room: dict[str, Resources],
    unused: dict[str, Resources],
) -> Iterator[str]:
    """The node for each further slot, best first, for as long as the caller leaves `room`."""
    for kind, node_id in held:
        if kind == needs and node_id in room and room_for(needs, room[node_id]):
            yield node_id
    # Then where a slot can start now, before nodes that other users of the cluster have filled.
    for node in nodes:
        for _ in range(room_for(needs, node.free)):
            if not (room_for(needs, room[node.id]) and room_for(needs, unused[node.id])):
                break
            take(unused[node.id], needs)
            yield node.id
    for node in nodes:
        while room_for(needs, room[node.id]) and room_for(needs, unused[node.id]):
            take(unused[node.id], needs)
            yield node.id
    # Last, where slots of other needs must make way.
    for node in nodes:
        while room_for(needs, room[node.id]):
            yield node.id
