"""What `/metrics` reports."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from gradfan_core.jobs import ClusterInfo, Kind
from gradfan_core.outputs import Cause

SECONDS = (0.001, 0.01, 0.1, 1, 3, 10, 30, 100, 300, 1000, 3600, 4 * 3600)


class Metrics:
    """Each coordinator has a registry of its own, since one process may hold several."""

    def __init__(self, cluster: Callable[[], ClusterInfo], objectives: Iterable[str]) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(name, meaning, labels, namespace="gradfan", registry=registry)

        def gauge(name: str, meaning: str, read: Callable[[ClusterInfo], float]) -> None:
            Gauge(name, meaning, namespace="gradfan", registry=registry).set_function(lambda: read(cluster()))

        self.jobs = counter("jobs", "Jobs that have ended.", "kind", "state")
        self.failures = counter("evaluation_failures", "Evaluations that failed.", "objective", "cause")
        self.cache_hits = counter("cache_hits", "Evaluations answered from the cache.", "objective")
        self.lost_calls = counter("lost_calls", "Calls lost with their actor, node or head.")
        self.duplicates = counter("duplicated_calls", "Stragglers started again on an idle slot.")
        self.seconds = Histogram(
            "gradfan_evaluation_seconds",
            "Time of one run.",
            ["objective"],
            buckets=SECONDS,
            registry=registry,
        )
        # Prometheus sees no increase in a series that first appears at 1.
        for labels in product(get_args(Kind), ("succeeded", "failed", "cancelled")):
            self.jobs.labels(*labels)
        for objective in objectives:
            self.seconds.labels(objective)
            self.cache_hits.labels(objective)
            for cause in get_args(Cause):
                self.failures.labels(objective, cause)
        gauge("ready", "1 if jobs can be accepted and run.", lambda info: info.ready)
        gauge("nodes", "Living Ray nodes.", lambda info: len(info.nodes))
        gauge("slots", "One-CPU runs that the cluster can hold at once.", lambda info: info.slots)
        gauge("busy_slots", "Slots that are running an evaluation.", lambda info: info.busy)
        gauge("queued_jobs", "Jobs that have not ended.", lambda info: info.queue.jobs)
        gauge("queued_evaluations", "Evaluations waiting for a slot.", lambda info: info.queue.evaluations)
