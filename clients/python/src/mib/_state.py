"""What the calls of one client share."""

import math
import random
import threading
import time

from . import _tls
from ._cluster import Cluster
from ._http import Endpoint
from ._receipt import Header

_SUSPICION_SECONDS = 30.0  # how long a replica that failed is asked only after all others


class Roster:
    """Decides which replica is asked next."""

    def __init__(self, n: int) -> None:
        self.preferred = random.SystemRandom().randrange(n)  # spreads clients over the replicas
        self._suspect_until = [-math.inf] * n
        # Held apart: a full mempool is no reason to stop fetching proofs.
        self._held_until: dict[tuple[int, bool], float] = {}

    def order(self) -> list[int]:
        n, now, first = len(self._suspect_until), time.monotonic(), self.preferred
        return sorted(range(n), key=lambda i: (now < self._suspect_until[i], (i - first) % n))

    def suspect(self, replica: int) -> bool:
        """Reports whether the replica was trusted until now."""
        now = time.monotonic()
        trusted = now >= self._suspect_until[replica]
        self._suspect_until[replica] = now + _SUSPICION_SECONDS
        return trusted

    def hold(self, replica: int, submitting: bool, seconds: float) -> None:
        self._held_until[replica, submitting] = time.monotonic() + seconds

    def held(self, replica: int, submitting: bool) -> bool:
        return time.monotonic() < self._held_until.get((replica, submitting), -math.inf)


class Head:
    """The end of the log as far as certified headers show it, so never beyond the true end."""

    def __init__(self) -> None:
        self.height_and_length = (0, 0)
        self.surveyed = -math.inf
        self._lock = threading.Lock()

    @property
    def height(self) -> int:
        return self.height_and_length[0]

    @property
    def length(self) -> int:
        return self.height_and_length[1]

    def raise_to(self, header: Header) -> None:
        with self._lock:
            self.height_and_length = max(self.height_and_length, (header.height, header.end))


class State:
    def __init__(
        self,
        cluster: Cluster,
        token: str | None,
        timeout: float,
        stall_timeout: float,
        private_to: int | None,
    ) -> None:
        self.cluster, self.private_to = cluster, private_to
        self.timeout, self.stall_timeout = timeout, stall_timeout
        self.roster, self.head, self.closed = Roster(cluster.n), Head(), threading.Event()
        secure = any(member.url.startswith("https:") for member in cluster.members)
        tls = _tls.new_context(cluster) if secure else None
        self.endpoints = [Endpoint(cluster, replica, token, tls) for replica in range(cluster.n)]
