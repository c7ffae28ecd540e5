"""Reads the log block by block."""

import itertools
import math
from collections.abc import Iterator

from ._errors import MibError, NotFoundError
from ._operation import Operation
from ._session import Entry, Session
from ._state import State

_LONG_POLL = 5.0  # how long a replica holds a request for a block that it lacks
_PAUSE = 0.025


def entries(state: State, start: int, *, follow: bool) -> Iterator[Entry]:
    Operation(state).survey()
    last, length = state.head.height_and_length
    first = last + 1 if start >= length else _height_of(state, start)
    for height in itertools.count(first) if follow else range(first, last + 1):
        yield from (entry for entry in _await_block(state, height, start) if entry.index >= start)


def tail(state: State, count: int) -> int:
    """Returns the least index among the last count that a replica within reach serves."""
    operation = Operation(state)
    while True:
        claims = sorted(operation.survey(), key=lambda status: status.first_index)
        length, f = state.head.length, operation.view.cluster.f
        for claim in claims:
            index = min(max(claim.first_index, length - count), length)
            # Of f+1 who say that they have it, one is correct. Fewer must show its block.
            if index == length or len(claims) > f and claims[f].first_index <= index:
                return index
            session = operation.session(claim.replica)
            try:
                session.entries(session.receipt(index).header)
                return index
            except MibError as error:
                operation.record(claim.replica, error)
        operation.end_round()


def _height_of(state: State, index: int) -> int:
    operation = Operation(state)
    while True:
        try:
            return operation.fail_over(lambda session: session.receipt(index)).height
        except NotFoundError:  # the index is certified, so replicas that lack it are only behind
            operation.end_round()


def _await_block(state: State, height: int, start: int) -> list[Entry]:
    """Fetches a block, however long it takes to appear."""

    def fetch(session: Session) -> list[Entry]:
        header, _ = session.header(height)
        return session.entries(header) if header.count and header.end > start else []

    while True:
        operation = Operation(state)
        if height > state.head.height:
            operation.deadline = math.inf
            operation.patience += _LONG_POLL
            operation.hasty = True  # going round all replicas would wait for stalled ones too
        try:
            return operation.fail_over(fetch)
        except NotFoundError:
            state.closed.wait(_PAUSE)
