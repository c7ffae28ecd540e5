"""What the calls of one client share."""

import logging
import math
import random
import threading
import time
from collections.abc import Callable

from . import _token
from ._cluster import Cluster
from ._errors import ConfigError
from ._http import Endpoint
from ._receipt import Header

_SUSPICION_SECONDS = 30.0  # how long a replica that failed is asked only after all others

logger = logging.getLogger("mib")
logger.addHandler(logging.NullHandler())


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


class View:
    """The members of one generation, and the means to reach them."""

    def __init__(self, cluster: Cluster, tokens: list[str], chosen_key: bytes | None) -> None:
        self.cluster, self.roster = cluster, Roster(cluster.n)
        keys = [member.signing_key for member in cluster.members]
        # A replacement gets the number of the replica chosen for privacy, but not the trust.
        self.chosen = keys.index(chosen_key) if chosen_key in keys else None
        sent = [_token.choose(cluster, replica, tokens) for replica in range(cluster.n)]
        self.endpoints = [Endpoint(cluster, i, token) for i, (token, _) in enumerate(sent)]
        # Their 401 is no word on the tokens that the client has for the others.
        self.strangers = {i for i, (_, meant) in enumerate(sent) if tokens and not meant}

    def close(self) -> None:
        for endpoint in self.endpoints:
            endpoint.close()


class State:
    def __init__(
        self,
        cluster: Cluster,
        tokens: list[str],
        timeout: float,
        stall_timeout: float,
        private_to: int | None,
    ) -> None:
        self.timeout, self.stall_timeout = timeout, stall_timeout
        self.head, self.closed = Head(), threading.Event()
        self.chosen_key = None if private_to is None else cluster.members[private_to].signing_key
        self.view = View(cluster, tokens, self.chosen_key)
        self._tokens: Callable[[], list[str]] = lambda: tokens  # asked again at each change
        self.watched = threading.Lock()  # taken for good by whoever starts the watcher
        self._adopting = threading.Lock()

    @property
    def cluster(self) -> Cluster:
        return self.view.cluster

    def use_tokens(self, source: Callable[[], list[str]]) -> None:
        """Must come before the first request."""
        self._tokens, self.view = source, View(self.cluster, source(), self.chosen_key)

    def adopt(self, cluster: Cluster) -> None:
        """Moves on to a newer generation. It never goes back."""
        with self._adopting:
            if cluster.generation <= self.cluster.generation:
                return
            try:
                tokens = self._tokens()
            except ConfigError as error:
                logger.warning("no tokens for the new members: %s", error)
                tokens = []
            old, self.view = self.view, View(cluster, tokens, self.chosen_key)
        old.close()
