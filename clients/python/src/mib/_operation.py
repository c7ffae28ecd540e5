"""One step, such as a batch or a block, with all its retries."""

import contextlib
import logging
import queue
import random
import threading
import time
import weakref
from collections.abc import Callable
from typing import TypeVar

from ._errors import (
    ClosedError,
    InvalidError,
    MibError,
    UnavailableError,
    UnsupportedError,
    UntrustedError,
)
from ._http import NetworkError, StalledError
from ._session import Refusal, ReplicaStatus, Session
from ._state import State, logger

_T = TypeVar("_T")
_Outcome = tuple[int, ReplicaStatus | MibError]

_MEMBER_CHECK = 4.0  # seconds; members that all leave at once answer for 10 s more
_FIRST_PAUSE, _LONG_PAUSE = 0.025, 1.0
_MAX_PATIENCE = 16  # times the stall timeout
_STRAGGLER_WAIT = 0.25  # lets a read see a block that only the slower replicas have

# These say nothing about the other replicas, and an impostor can cause one at every address
# that it holds. They end an operation only when n-f have the same, where a refusal needs f+1.
_OBSTACLES = (UntrustedError, UnsupportedError)

_random = random.SystemRandom()


class Operation:
    """Goes in rounds, each of which asks every replica at most once."""

    def __init__(self, state: State, *, submitting: bool = False) -> None:
        self.state, self.view, self._submitting = state, state.view, submitting
        self.deadline = time.monotonic() + state.timeout
        self.patience = state.stall_timeout
        # A hasty one takes a verdict at f+1 voices, though a replica not yet asked may know better.
        self.hasty = submitting
        self._private = submitting and state.chosen_key is not None
        self._pause = _FIRST_PAUSE
        self._voices: dict[type[MibError], dict[int, MibError]] = {}
        self._last = "none"
        self._shut_out: set[int] = set()  # members for whom the client has no token
        self._check_alive()
        if state.watched.acquire(blocking=False):
            watching = weakref.ref(state), state.closed
            threading.Thread(target=_watch_members, args=watching, daemon=True).start()

    @property
    def _sole(self) -> int | None:
        return self.view.chosen if self._private else None

    def renew(self) -> bool:
        """Moves on to the client's present view, and reports whether that is a new one."""
        if self.view is self.state.view:
            return False
        self.view, self._voices, self._shut_out = self.state.view, {}, set()
        return True

    def session(self, replica: int) -> Session:
        return Session(self.state, self.view, replica, self.patience, self.deadline)

    def fail_over(self, attempt: Callable[[Session], _T]) -> _T:
        """Runs attempt against one replica after another until it succeeds."""
        while True:
            if self._private and self._sole is None:
                raise UnsupportedError("the replica chosen by private_to is no longer a member")
            roster = self.view.roster
            for replica in roster.order():
                if self._sole not in (None, replica) or roster.held(replica, self._submitting):
                    continue
                started = time.monotonic()
                try:
                    result = attempt(self.session(replica))
                except MibError as error:
                    failure = error
                else:
                    # Moving on keeps a replica that answers just in time from setting the pace.
                    slow = time.monotonic() - started > self.state.stall_timeout / 4
                    roster.preferred = replica + slow
                    return result
                self.record(replica, failure)
                if self.view is not self.state.view or self.hasty and self._verdict():
                    break
            self.end_round()

    def record(self, replica: int, error: MibError) -> None:
        self._check_alive()  # a request that the deadline cut short is no fault of the replica
        roster = self.view.roster
        self._last, roster.preferred = f"replica {replica}: {error}", replica + 1
        if isinstance(error, StalledError):
            most = _MAX_PATIENCE * self.state.stall_timeout
            self.patience = max(self.patience, min(2 * self.patience, most))
        if isinstance(error, _OBSTACLES):
            self._voices.setdefault(type(error), {})[replica] = error
        elif isinstance(error, Refusal):
            roster.hold(replica, self._submitting, error.retry_after)
            if error.status == 401 and replica in self.view.strangers:
                self._shut_out.add(replica)
            elif error.cause and error.proven:
                self._voices.setdefault(type(error.cause), {})[replica] = error.cause
            if error.ordinary:
                return
        if roster.suspect(replica):
            level = logging.WARNING if isinstance(error, InvalidError) else logging.INFO
            logger.log(level, "replica %d failed; asking others first: %s", replica, error)

    def end_round(self) -> None:
        """Raises the round's verdict, or pauses before the next round."""
        if self.renew():
            return
        verdict = self._verdict()
        self._voices.clear()
        if verdict:
            raise verdict
        pause = _random.uniform(self._pause / 2, self._pause)
        self._pause = min(2 * self._pause, _LONG_PAUSE)
        self.state.closed.wait(min(pause, self.deadline - time.monotonic()))
        self._check_alive()

    def survey(self) -> list[ReplicaStatus]:
        """Raises the head by asking all replicas, since any one may be behind or hide blocks.

        It waits for 2f+1, of whom f+1 are correct, and takes fewer only if the rest have failed.
        """
        while True:
            started, statuses = time.monotonic(), self._survey_round()
            if self.renew():
                continue
            few = len(statuses) <= self.view.cluster.f
            if not few or statuses and not self._verdict():
                if few:
                    logger.warning("few replicas answer, so the log may be longer than they show")
                self.state.head.surveyed = started
                self._voices.clear()
                return statuses
            self.end_round()

    def ask_each(
        self, replicas: list[int], ask: Callable[[Session], ReplicaStatus]
    ) -> "queue.SimpleQueue[_Outcome]":
        """Asks replicas at once. Each puts one outcome into the queue."""
        outcomes: queue.SimpleQueue[_Outcome] = queue.SimpleQueue()

        def run(session: Session) -> None:
            outcome: ReplicaStatus | MibError = MibError("the request failed unexpectedly")
            try:
                outcome = ask(session)
            except MibError as error:
                outcome = error
            finally:
                outcomes.put((session.replica, outcome))

        for replica in replicas:
            threading.Thread(target=run, args=[self.session(replica)], daemon=True).start()
        return outcomes

    def _survey_round(self) -> list[ReplicaStatus]:
        cluster, roster = self.view.cluster, self.view.roster
        asked = [replica for replica in range(cluster.n) if not roster.held(replica, False)]
        outcomes = self.ask_each(asked, lambda session: session.probe(not self._submitting))
        statuses: list[ReplicaStatus] = []
        enough: float | None = None
        for _ in asked:
            try:
                wait = None if enough is None else max(0, enough - time.monotonic())
                replica, outcome = outcomes.get(timeout=wait)
            except queue.Empty:
                break
            if isinstance(outcome, MibError):
                self.record(replica, outcome)
                continue
            statuses.append(outcome)
            if len(statuses) == 2 * cluster.f + 1:
                enough = time.monotonic() + (0 if self._submitting else _STRAGGLER_WAIT)
        return statuses

    def _verdict(self) -> MibError | None:
        """Returns what enough replicas agree on: a single one must not be able to fail a call."""
        cluster = self.view.cluster
        for kind, voices in self._voices.items():
            needed = cluster.n - cluster.f if kind in _OBSTACLES else cluster.f + 1
            # A client that only a few members admit has no other word to go by.
            needed = min(needed, cluster.n - len(self._shut_out))
            if len(voices) >= needed or self._sole in voices:
                return next(iter(voices.values()))
        return None

    def _check_alive(self) -> None:
        if self.state.closed.is_set():
            raise ClosedError("the client is closed")
        if time.monotonic() >= self.deadline:
            raise UnavailableError(
                "no verified answer in time: check that the cluster is running"
                f" (last failure: {self._last})"
            )


def _watch_members(client: "weakref.ref[State]", closed: threading.Event) -> None:
    """Keeps a client from being left behind while it is idle, or its replica hides a change."""

    def ask(session: Session) -> None:
        with contextlib.suppress(Refusal):  # any answer says its generation, even an empty list
            try:
                session.get(f"/v1/generations?from={2**63}")
            except (NetworkError, InvalidError, UntrustedError):
                session.view.roster.suspect(session.replica)

    while not closed.wait(_MEMBER_CHECK) and (state := client()):
        view = state.view
        for replica in view.roster.order()[: view.cluster.f + 1]:  # of whom one is correct
            session = Session(state, view, replica, _MEMBER_CHECK)
            threading.Thread(target=ask, args=[session], daemon=True).start()
        del state, session  # so that a client that is dropped without close can be freed
