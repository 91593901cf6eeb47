import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gradfan_workers.calls import Needs
from tests.service.scheduling.cluster_model import ClusterModel, failing, objective

PLAIN = objective()


@pytest.mark.parametrize("seconds", [0.001, 0.1, 5])
def test_equal_runs_run_once_each_and_leave_no_slot_idle(seconds):
    cluster = ClusterModel(4, lambda *_: seconds)
    work = cluster.add(64, PLAIN)
    cluster.advance()
    assert list(cluster.runs.values()) == [1] * 64
    assert cluster.ended[work] < 17.5 * seconds


def test_a_small_job_gets_half_the_slots_from_a_large_one():
    cluster = ClusterModel(4, lambda *_: 1.0)
    cluster.add(1000, PLAIN)
    small = cluster.add(8, PLAIN)
    cluster.advance(10)
    assert cluster.ended[small] == pytest.approx(1 + 8 / 2)


def test_quick_runs_do_not_each_wait_for_a_slow_one_on_a_single_slot():
    cluster = ClusterModel(1, lambda work, *_: 20.0 if work.definition is PLAIN else 0.5)
    cluster.add(10, PLAIN)
    quick = cluster.add(8, objective(np.prod))
    cluster.advance(30)
    assert cluster.ended[quick] == pytest.approx(20 + 8 * 0.5)


def test_jobs_of_one_objective_share_its_cap():
    cluster = ClusterModel(8, lambda *_: 0.1)
    licensed = objective(concurrency=3)
    works = [cluster.add(30, licensed) for _ in range(2)]
    assert cluster.scheduler.demand(0) == {Needs(): 3}
    cluster.advance()
    assert cluster.most_busy == 3
    assert all(work in cluster.ended for work in works)


@pytest.mark.parametrize(("duplicate", "runs", "end"), [(True, 2, 6), (False, 1, 31)])
def test_a_straggler_is_duplicated_unless_that_is_turned_off(duplicate, runs, end):
    cluster = ClusterModel(4, lambda _, index, attempt, node: 30.0 if (index, attempt) == (5, 0) else 1.0)
    work = cluster.add(12, objective(duplicate_stragglers=duplicate))
    cluster.advance()
    assert cluster.runs[work, 5] == runs
    assert cluster.ended[work] <= end
    assert not cluster.scheduler.slots.calls


def test_a_stalled_batch_is_rescued_though_its_duplicate_is_cut_short():
    def run(_, index, attempt, node):
        return 600.0 if (index, attempt) == (10, 0) else 0.019 if cluster.now > 1 else 0.001

    cluster = ClusterModel(2, run)
    work = cluster.add(60, PLAIN)
    cluster.advance()
    assert cluster.ended[work] < 10


def test_the_slots_of_one_dying_node_count_as_one_loss():
    cluster = ClusterModel(8, lambda *_: 10.0, cluster_retries=2)
    work = cluster.add(1, PLAIN)
    cluster.advance(1)
    for _ in range(8):
        cluster.lose_slot(next(iter(work.calls)).slot.number)
    cluster.open_slot()
    cluster.advance()
    assert cluster.answers[work][0].outcome.answer == 0.0


def test_a_failed_duplicate_does_not_beat_a_slow_success():
    def run(_, index, attempt, node):
        return 1.0 if index != 5 else failing() if attempt else 30.0

    cluster = ClusterModel(4, run)
    work = cluster.add(12, PLAIN)
    cluster.advance()
    assert cluster.answers[work][5].outcome.answer == 5.0


def test_lost_slots_do_not_use_up_the_simulators_retries():
    cluster = ClusterModel(1, lambda _, index, attempt, node: failing() if attempt < 3 else 1.0)
    work = cluster.add(1, objective(retries=1))
    for slot in range(2):
        cluster.lose_slot(slot)
        cluster.open_slot()
    cluster.advance()
    assert cluster.answers[work][0].outcome.answer == 0.0
    assert cluster.answers[work][0].attempts == 4


def test_a_point_that_keeps_losing_its_slot_fails_in_the_end():
    cluster = ClusterModel(1, lambda *_: 1.0, cluster_retries=2)
    work = cluster.add(1, PLAIN)
    for slot in range(3):
        cluster.lose_slot(slot)
        cluster.open_slot()
    assert cluster.answers[work][0].outcome.answer.cause == "cluster"


@pytest.mark.parametrize("first_bad", [0, 6])
def test_a_node_that_lacks_or_loses_the_simulator_costs_no_evaluation(first_bad):
    def run(_, index, attempt, node):
        return failing("setup") if node == "b" and index >= first_bad else 1.0

    cluster = ClusterModel(4, run, nodes=("a", "b"))
    work = cluster.add(20, PLAIN)
    cluster.advance()
    assert [cluster.answers[work][index].outcome.answer for index in range(20)] == list(range(20))
    assert cluster.avoided


def test_runs_fail_when_every_node_lacks_the_simulator():
    cluster = ClusterModel(4, lambda *_: failing("setup"), nodes=("a", "b"))
    work = cluster.add(20, PLAIN)
    cluster.advance()
    assert [answer.outcome.answer.cause for answer in cluster.answers[work].values()] == ["setup"] * 20


def test_a_node_in_trouble_is_waited_for_however_long_and_no_run_fails():
    cluster = ClusterModel(4, lambda *_: failing("cluster", 0) if 2 <= cluster.now < 300 else 1.0)
    work = cluster.add(20, PLAIN)
    cluster.advance(100)
    assert cluster.scheduler.trouble(work, cluster.now) == ["it failed"]
    cluster.advance()
    assert [cluster.answers[work][index].outcome.answer for index in range(20)] == list(range(20))
    assert cluster.ended[work] <= 300 + 16 + 4
    assert cluster.runs.total() < 20 + 4 * 25


def test_other_nodes_go_on_while_one_is_in_trouble():
    cluster = ClusterModel(4, lambda *run: failing("cluster", 0) if run[3] == "b" else 1.0, nodes=("a", "b"))
    work = cluster.add(20, PLAIN)
    cluster.advance()
    assert [cluster.answers[work][index].outcome.answer for index in range(20)] == list(range(20))
    assert cluster.ended[work] <= 11


def test_a_run_that_fills_the_disk_each_time_fails_in_the_end():
    cluster = ClusterModel(2, lambda _, index, *run: failing("cluster") if index == 3 else 1.0)
    work = cluster.add(8, PLAIN)
    cluster.advance()
    assert cluster.runs[work, 3] == 3
    assert cluster.answers[work][3].outcome.answer.cause == "cluster"


def test_a_stray_nan_is_retried_and_an_output_that_is_always_nan_only_once():
    def run(_, index, attempt, node):
        return 1.0, np.array([np.nan, np.nan if (index, attempt) == (4, 0) else 1, 2])

    cluster = ClusterModel(1, run)
    work = cluster.add(6, objective(retries=3))
    cluster.advance()
    assert [cluster.runs[work, index] for index in range(6)] == [2, 1, 1, 1, 2, 1]
    assert cluster.answers[work][4].outcome.answer[1] == 1


OBJECTIVES = [PLAIN, objective(np.prod, retries=1), objective(np.max, concurrency=2)]


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.integers(0, 2**32), st.lists(st.sampled_from(["add", "lose", "open", "cancel", "wait"]), max_size=25)
)
def test_every_point_is_answered_once_whatever_happens(seed, happenings):
    rng = np.random.default_rng(seed)

    def run(work, *_):
        usual = [0.001, 0.05, 0.3][len(work.points) % 3]
        if rng.random() < 0.03:
            return failing("cluster", rng.choice([0, 0.1]))
        return failing() if rng.random() < 0.1 else 4.0 if rng.random() < 0.05 else usual

    cluster, works = ClusterModel(3, run), []
    for happening in happenings:
        unfinished = [work for work in works if work.open]
        if happening == "add":
            works.append(cluster.add(int(rng.integers(1, 40)), OBJECTIVES[rng.integers(3)]))
        elif happening == "lose" and cluster.scheduler.slots.open:
            cluster.lose_slot(int(rng.choice(list(cluster.scheduler.slots.open))))
        elif happening == "open":
            cluster.open_slot()
        elif happening == "cancel" and unfinished:
            works.remove(unfinished[0])
            cluster.cancel(unfinished[0])
        cluster.advance(rng.choice([0.01, 0.5, 3]))
    cluster.open_slot()
    cluster.advance()
    assert all(len(cluster.answers[work]) == len(work.points) for work in works)
    assert not cluster.scheduler.slots.calls
    assert cluster.scheduler.demand(cluster.now) == {}
