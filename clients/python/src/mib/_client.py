from __future__ import annotations

import bisect
import functools
import math
import os
import re
import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace

from . import _read, _submit, _token
from ._cluster import Cluster, cluster_file
from ._errors import MibError, OutOfOrderError
from ._operation import Operation
from ._receipt import Receipt
from ._session import Entry, ReplicaStatus, Session
from ._state import State

_TIMEOUT, _STALL_TIMEOUT, _MAX_STALL_TIMEOUT = 60.0, 5.0, 3600.0


class Client:
    """Talks to all the replicas of one cluster. Threads may share one.

    A call retries until it succeeds, f+1 replicas refuse it for the same reason, or timeout
    seconds pass on one batch, block or receipt (None for no limit). No retry commits a
    transaction twice. stall_timeout is how long one replica may take over one request.

    With private_to, only that replica is sent transactions, and it lets no peer read them before
    their place in the log is fixed. They wait for as long as it is down or voted out.
    """

    def __init__(
        self,
        cluster: Cluster,
        *,
        token: str | None = None,
        timeout: float | None = _TIMEOUT,
        stall_timeout: float = _STALL_TIMEOUT,
        private_to: int | None = None,
    ) -> None:
        timeout = math.inf if timeout is None else timeout
        if not (timeout > 0 and stall_timeout > 0):
            raise ValueError("a timeout is a positive number of seconds")
        if private_to is not None and private_to not in range(cluster.n):
            raise ValueError(f"there is no replica {private_to}: choose 0 to {cluster.n - 1}")
        tokens = _token.split(token, "token") if token else []
        stall_timeout = min(stall_timeout, _MAX_STALL_TIMEOUT)
        self._state = State(cluster, tokens, timeout, stall_timeout, private_to)

    @classmethod
    def open(
        cls,
        path: str | os.PathLike[str],
        *,
        token: str | None = None,
        timeout: float | None = _TIMEOUT,
        stall_timeout: float = _STALL_TIMEOUT,
        private_to: int | None = None,
    ) -> Client:
        """Takes a cluster.toml or its folder, and $MIB_TOKEN or the client.token beside it."""
        client = cls(
            Cluster.load(path),
            token=token,
            timeout=timeout,
            stall_timeout=stall_timeout,
            private_to=private_to,
        )
        if not token:
            client._state.use_tokens(functools.partial(_token.load, cluster_file(path)))
        return client

    @property
    def cluster(self) -> Cluster:
        """The cluster as of the newest generation of members that the client has verified."""
        return self._state.cluster

    def close(self) -> None:
        """Ends the calls in progress with ClosedError, and frees the connections."""
        self._state.closed.set()
        self._state.view.close()

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def submit(self, tx: bytes) -> Receipt:
        """Commits one transaction of 1 byte to 1 MiB."""
        return self.submit_batch([tx])[0]

    def submit_batch(self, txs: Iterable[bytes]) -> list[Receipt]:
        """Commits any number. The receipts are in the order given; the log's order may differ."""
        return _submit.collect(_submit.commit(self._state, _submit.checked(txs), ordered=False))

    def submit_ordered(self, txs: Iterable[bytes]) -> list[Receipt]:
        """Commits them in the order given. It is a Sequence of one call."""
        return Sequence(self).submit(txs)

    def receipt(self, index: int) -> Receipt:
        """Fetches the receipt of the transaction at an index."""
        _check_count("index", index)
        return Operation(self._state).fail_over(lambda session: session.receipt(index))

    def find(self, id: bytes | str) -> Receipt:
        """Fetches the receipt of an ID, as bytes or hex, if it is within the duplicate window."""
        digits = id if isinstance(id, str) else id.hex()
        if not re.fullmatch("[0-9a-fA-F]{64}", digits):
            raise ValueError("an ID is 32 bytes or 64 hex digits: tx_id returns a transaction's")
        return Operation(self._state).fail_over(lambda session: session.find(bytes.fromhex(digits)))

    def read(self, start: int | None = None) -> Iterator[Entry]:
        """Yields the log from an index, by default the oldest retained, to its present end."""
        return _read.entries(self._state, self._start(start), follow=False)

    def follow(self, start: int | None = None) -> Iterator[Entry]:
        """Is read without an end. It waits for new blocks regardless of the timeout."""
        return _read.entries(self._state, self._start(start), follow=True)

    def length(self) -> int:
        """Returns the most transactions that any replica within reach can prove."""
        Operation(self._state).survey()
        return self._state.head.length

    def tail(self, count: int) -> int:
        """Returns the index from which the last count transactions, or all retained, are read."""
        return _read.tail(self._state, _check_count("count", count))

    def oldest(self) -> int:
        """Returns the first index that a replica within reach still serves."""
        return self.tail(2**64 - 1)

    def status(self) -> list[ReplicaStatus]:
        """Asks every replica once, and returns their answers in order."""
        operation = Operation(self._state)
        while True:
            members = operation.view.cluster.members
            asked = operation.ask_each(list(range(len(members))), _checked_status)
            outcomes = dict(asked.get() for _ in members)
            if not operation.renew():
                break
        return [
            ReplicaStatus(i, members[i].url, outcome) if isinstance(outcome, MibError) else outcome
            for i, outcome in sorted(outcomes.items())
        ]

    def _start(self, start: int | None) -> int:
        return self.oldest() if start is None else _check_count("start", start)


class Sequence:
    """Commits transactions in the order given, over any number of calls and failovers.

    The order holds as long as the replicas that were given them are correct, and nobody else
    submits the same bytes. After a failure later transactions could overtake earlier ones, so it
    refuses to go on: start a new Sequence with those that have no receipt.
    """

    def __init__(self, client: Client) -> None:
        self._state = client._state
        self._lock = threading.Lock()
        self._runs: list[range] = []  # the indexes so far, as far back as a repeat is recognised
        self._broken = False

    def submit(self, txs: Iterable[bytes]) -> list[Receipt]:
        """Commits transactions after those of earlier calls. Calls take turns."""
        fit = _submit.checked(txs)
        with self._lock:
            if self._broken:
                raise OutOfOrderError("the sequence ended at an earlier failure: start a new one")
            self._broken = True  # which even a KeyboardInterrupt leaves set
            committed = _submit.commit(self._state, fit, ordered=True)
            receipts = _submit.collect(map(self._place, committed))
            self._broken = False
            return receipts

    def _place(self, receipt: Receipt) -> Receipt:
        """Checks that a receipt comes after all before it, or is one of them again."""
        runs, index = self._runs, receipt.index
        if runs and index == runs[-1].stop:
            runs[-1] = range(runs[-1].start, index + 1)
        elif not runs or index > runs[-1].stop:
            runs.append(range(index, index + 1))
            del runs[: self._run_at(index - 2 * self._state.cluster.duplicate_window)]
        elif index in runs[self._run_at(index)]:
            return replace(receipt, repeat=True)
        else:
            cause = "a replica that was given it is faulty, or it was also submitted unordered"
            if receipt.repeat:
                cause = "the same bytes were in the log already; add a number or nonce to them"
            raise OutOfOrderError(
                f"transaction {receipt.id.hex()} is at index {index},"
                f" but the one before it is at {runs[-1].stop - 1}: {cause}"
            )
        return receipt

    def _run_at(self, index: int) -> int:
        """Returns the position of the first run that ends after index."""
        return bisect.bisect_right(self._runs, index, key=lambda run: run.stop)


def _checked_status(session: Session) -> ReplicaStatus:
    status = session.claim()
    if status.certified:
        session.header(status.certified)
    return status


def _check_count(name: str, value: int) -> int:
    if not isinstance(value, int) or not 0 <= value < 2**64:
        raise ValueError(f"{name} is a whole number from 0, not {value!r}")
    return value
