"""What all the jobs of one coordinator share."""

from dataclasses import dataclass, field

from gradfan_service.catalogue import Catalogue
from gradfan_service.jobs.claims import Claims
from gradfan_service.jobs.threads import Threads
from gradfan_service.metrics import Metrics
from gradfan_service.scheduling.dispatcher import Dispatcher
from gradfan_service.settings import Limits, Settings
from gradfan_service.store.folder import Store


@dataclass(frozen=True)
class Services:
    catalogue: Catalogue
    settings: Settings
    limits: Limits
    store: Store
    dispatcher: Dispatcher
    metrics: Metrics
    claims: Claims = field(default_factory=Claims)
    threads: Threads = field(default_factory=Threads)
