from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from gradfan_workers.calls import Needs, Node
from gradfan_workers.cluster.messages import RayNode
from gradfan_workers.cluster.slots import TURN_SECONDS, SlotLayout
from gradfan_workers.pool import fits

ONE, TWO, FOUR = Needs(cpus=1), Needs(cpus=2), Needs(cpus=4)
GPU = Needs(cpus=1, gpus=1)


def machines(*cpus, **more):
    nodes = [{"CPU": float(count), **more} for count in cpus]
    return [RayNode(str(index), f"node-{index}", node, node) for index, node in enumerate(nodes)]


def cluster(nodes, most=None):
    slots = SlotLayout(most, idle_seconds=60)
    slots.use(nodes)
    return slots


def settle(slots, wanted, now=0):
    """Carries out moves as Ray would, until there are no more. Returns the slots of each kind."""
    slots.want(wanted)
    for _ in range(10):
        opening, leaving = slots.arrange(now)
        if not opening and not leaving:
            return Counter(slot.needs for slot in slots.all.values())
        for slot in opening:
            slot.state, slot.opened = "open", now
        for slot in leaving:
            assert not slot.calls
            del slots.all[slot.number]
    raise AssertionError("the slots never came to rest")


def test_a_node_holds_as_many_runs_as_its_scarcest_resource_allows():
    node = Node("a", {"CPU": 8, "GPU": 2, "memory": 10e9, "licence": 3})
    assert fits(Needs(cpus=3), node) == 2
    assert fits(Needs(cpus=0.1), node) == 80
    assert fits(Needs(memory=4 * 10**9), node) == 2
    assert fits(Needs(gpus=0.4), node) == 4
    assert fits(Needs(resources=(("licence", 1),)), node) == 3
    assert fits(Needs(resources=(("dongle", 1),)), node) == 0


def test_no_more_slots_open_than_are_wanted_fit_or_are_allowed():
    assert settle(cluster(machines(4, 4)), {ONE: 3}) == {ONE: 3}
    assert settle(cluster(machines(3, 3)), {TWO: 100}) == {TWO: 2}
    assert settle(cluster(machines(4, 4), most=5), {ONE: 100}) == {ONE: 5}


def test_the_autoscaler_is_asked_for_what_has_no_room_up_to_the_cap():
    free, capped = cluster(machines(4)), cluster(machines(4), most=6)
    for slots in (free, capped):
        settle(slots, {ONE: 100, GPU: 1})
    assert (free.unmet(), capped.unmet()) == ({ONE: 96, GPU: 1}, {ONE: 2, GPU: 1})


def test_slots_are_packed_so_that_other_nodes_can_go():
    slots = cluster(machines(4, 4))
    settle(slots, {ONE: 1})
    settle(slots, {ONE: 4})
    assert len({slot.node.id for slot in slots.all.values()}) == 1


def test_a_node_that_other_users_have_filled_comes_last():
    taken, free = machines(4, 4)
    slots = cluster([taken._replace(free={}), free])
    settle(slots, {ONE: 4})
    assert {slot.node.id for slot in slots.all.values()} == {free.id}


def test_a_newcomer_gets_half_the_cpus_and_gives_them_back():
    slots = cluster(machines(4, 4))
    settle(slots, {ONE: 80_000})
    assert settle(slots, {ONE: 80_000, FOUR: 10}) == {ONE: 4, FOUR: 1}
    assert settle(slots, {ONE: 80_000}) == {ONE: 8}


def test_a_cap_on_slots_is_shared_too():
    slots = cluster(machines(64), most=4)
    settle(slots, {ONE: 100})
    assert settle(slots, {ONE: 100, TWO: 100}) == {ONE: 2, TWO: 2}


def test_what_one_kind_cannot_use_goes_to_the_other():
    assert settle(cluster(machines(8, GPU=1.0)), {GPU: 100, ONE: 100}) == {GPU: 1, ONE: 7}


def test_an_idle_slot_stays_warm_while_its_room_is_not_wanted():
    slots = cluster(machines(4))
    settle(slots, {ONE: 2})
    assert settle(slots, {TWO: 1}) == {ONE: 2, TWO: 1}


def test_of_busy_slots_the_first_to_finish_makes_way():
    slots = cluster(machines(4, GPU=1.0))
    settle(slots, {ONE: 100})
    for slot in slots.all.values():
        slot.calls.append(slot.number)
    assert settle(slots, {ONE: 100, GPU: 1}) == {ONE: 4}
    assert [slots.must_make_way(slots.all[number]) for number in (2, 0, 1, 3)] == [True, False, False, False]


def test_kinds_that_cannot_run_side_by_side_take_turns():
    slots = cluster(machines(2))
    wanted = {ONE: 100, TWO: 100}
    turns = [settle(slots, wanted, now * TURN_SECONDS) for now in (0, 0.5, 1, 1.5, 2)]
    assert turns == [{ONE: 2}, {ONE: 2}, {TWO: 1}, {TWO: 1}, {ONE: 2}]


def test_only_slots_that_are_unwanted_and_long_unused_are_idle():
    slots = cluster(machines(4))
    settle(slots, {ONE: 4})
    slots.all[0].calls.append(0)
    slots.want({ONE: 2})
    assert slots.idle(59) == []
    assert len(slots.idle(60)) == 2
    assert slots.all[0] not in slots.idle(60)


@settings(max_examples=150)
@given(
    cpus=st.lists(st.integers(0, 8), min_size=1, max_size=4),
    most=st.none() | st.integers(1, 10),
    demands=st.lists(st.dictionaries(st.sampled_from([ONE, TWO, FOUR, GPU]), st.integers(0, 20)), max_size=6),
)
def test_any_demands_settle_with_no_node_overfull_and_no_room_wasted(cpus, most, demands):
    nodes = machines(*cpus, GPU=1.0)
    slots = cluster(nodes, most)
    for step, wanted in enumerate(demands):
        have = settle(slots, wanted, now=step * TURN_SECONDS)
        assert have.total() <= (most or sum(cpus))
        for node in nodes:
            here = [slot.needs for slot in slots.all.values() if slot.node is node]
            spare_cpus = node.resources["CPU"] - sum(needs.cpus for needs in here)
            spare_gpus = 1 - sum(needs.gpus for needs in here)
            assert min(spare_cpus, spare_gpus) >= 0
            for needs in Counter(wanted) - have:
                assert needs.cpus > spare_cpus or needs.gpus > spare_gpus or have.total() == most
