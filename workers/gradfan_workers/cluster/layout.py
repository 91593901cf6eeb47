"""How many slots of which needs belong on which node."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from gradfan_workers.calls import Needs
from gradfan_workers.cluster.messages import Machine, Resources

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


def room_left(machines: Iterable[Machine], places: Iterable[Place]) -> dict[str, Resources]:
    room = {machine.id: dict(machine.resources) for machine in machines}
    for needs, node in places:
        if node in room:
            take(room[node], needs)
    return room


def lay_out(
    wanted: Mapping[Needs, int], machines: Sequence[Machine], held: Sequence[Place], most: int | None
) -> Counter[Place]:
    """Shares the machines by dominant resource fairness, moving as few of the `held` slots as it can.

    The next slot always goes to the needs with the smallest share so far, and on a tie to the one that is
    earlier in `wanted`. Earlier slots in `held` are the likelier to be kept.
    """
    room = room_left(machines, [])
    unused = room_left(machines, held)
    # Nodes that we are on come first, so that others can fall idle and be given back.
    crowd = Counter(node for _, node in held)
    machines = sorted(machines, key=lambda machine: -crowd[machine.id])
    queue = [
        (0.0, turn, needs, _share(needs, machines, most), _nodes(needs, machines, held, room, unused))
        for turn, needs in enumerate(wanted)
    ]
    layout: Counter[Place] = Counter()
    given: Counter[Needs] = Counter()
    while queue and given.total() != most:
        _, turn, needs, share, nodes = heapq.heappop(queue)
        if given[needs] < wanted[needs] and (node := next(nodes, None)) is not None:
            take(room[node], needs)
            layout[needs, node] += 1
            given[needs] += 1
            heapq.heappush(queue, (given[needs] * share, turn, needs, share, nodes))
    return layout


def _share(needs: Needs, machines: Sequence[Machine], most: int | None) -> float:
    """The part of the cluster that one slot takes, by whichever resource it takes most of."""
    shares = [1 / most if most else 0]
    for name, amount in reserved(needs).items():
        total = sum(machine.resources.get(name, 0) for machine in machines)
        shares.append(amount / max(total, amount))
    return max(shares)


def _nodes(
    needs: Needs,
    machines: Sequence[Machine],
    held: Sequence[Place],
    room: dict[str, Resources],
    unused: dict[str, Resources],
) -> Iterator[str]:
    """The node for each further slot, best first, for as long as the caller leaves `room`."""
    for kind, node in held:
        if kind == needs and node in room and room_for(needs, room[node]):
            yield node
    # Then where a slot can start now, before nodes that other users of the cluster have filled.
    for machine in machines:
        for _ in range(room_for(needs, machine.free)):
            if not (room_for(needs, room[machine.id]) and room_for(needs, unused[machine.id])):
                break
            take(unused[machine.id], needs)
            yield machine.id
    for machine in machines:
        while room_for(needs, room[machine.id]) and room_for(needs, unused[machine.id]):
            take(unused[machine.id], needs)
            yield machine.id
    # Last, where slots of other needs must make way.
    for machine in machines:
        while room_for(needs, room[machine.id]):
            yield machine.id
