"""Commits batches, and proves where their transactions are."""

import struct
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

from ._errors import InvalidError, MibError, RejectedError, TooOldError, UnsupportedError
from ._hash import tx_id
from ._http import Answer
from ._operation import Operation
from ._receipt import Receipt, lineage
from ._session import LENGTH_SIZE, MAX_TX_SIZE, Session, header_number, refusal
from ._state import State

_MAX_BATCH_BYTES = 2 << 20
_MAX_BATCH_TXS = 8192
_HEAD_LIFETIME = 2.0  # how long a survey serves as the start of new submissions
_FEW_TXS = 2  # of a block: fetching their receipts is cheaper than fetching all its IDs
_POSITION = struct.Struct(">QQ")


def checked(txs: Iterable[bytes]) -> list[bytes]:
    """Returns the transactions as a list, so that none is sent if any is unfit."""
    if isinstance(txs, (str, bytes)):
        raise TypeError("give a list of transactions, or call submit for one")
    fit = []
    for i, tx in enumerate(txs):
        if not isinstance(tx, (bytes, bytearray, memoryview)):
            raise TypeError(f"a transaction is bytes, not {type(tx).__name__}: encode it first")
        fit.append(bytes(tx))
        if not 1 <= (size := len(fit[i])) <= MAX_TX_SIZE:
            raise RejectedError(f"transaction {i} has {size} bytes: give 1 to {MAX_TX_SIZE}")
    return fit


def commit(state: State, txs: list[bytes], *, ordered: bool) -> Iterator[Receipt]:
    """Yields the receipts. A batch leaves only when those of the one before have been taken."""
    # A batch stays well inside the duplicate window, or its start could leave it before a retry.
    most = max(1, min(_MAX_BATCH_TXS, state.cluster.duplicate_window // 4))
    batch: list[bytes] = []
    size = 0
    for tx in txs:
        if len(batch) == most or size + LENGTH_SIZE + len(tx) > _MAX_BATCH_BYTES:
            yield from _Batch(state, batch, ordered).commit()
            batch, size = [], 0
        batch.append(tx)
        size += LENGTH_SIZE + len(tx)
    if batch:
        yield from _Batch(state, batch, ordered).commit()


def collect(receipts: Iterator[Receipt]) -> list[Receipt]:
    """Lists receipts. A failure carries those that came before it."""
    collected = []
    try:
        for receipt in receipts:
            collected.append(receipt)
    except MibError as error:
        error.receipts = tuple(collected)
        raise
    return collected


class _Batch:
    def __init__(self, state: State, txs: list[bytes], ordered: bool) -> None:
        self._state = state
        self._body = b"".join(len(tx).to_bytes(LENGTH_SIZE, "big") + tx for tx in txs)
        self._ids = [tx_id(tx) for tx in txs]
        self._promises = ["ordered"] * ordered + ["private"] * (state.chosen_key is not None)
        # A certified length of the log from before any replica could have taken the batch.
        # It is fixed once the batch is in doubt, so that no retry commits it twice.
        self._since, self._in_doubt = 0, False

    def commit(self) -> list[Receipt]:
        operation = Operation(self._state, submitting=True)
        if time.monotonic() - self._state.head.surveyed > _HEAD_LIFETIME:
            operation.survey()
        while True:
            try:
                return operation.fail_over(self._submit)
            except TooOldError:
                if self._in_doubt:
                    raise
            # While no replica can have the batch, that only means that the head was stale.
            operation.end_round()
            operation.survey()

    def _submit(self, session: Session) -> list[Receipt]:
        # A replica ignores an option that it does not know, so it is asked first.
        if self._promises and (lacking := set(self._promises) - set(session.claim().features)):
            raise UnsupportedError(
                f"replica {session.replica} cannot keep a submission {min(lacking)}: upgrade it"
            )
        retry = self._in_doubt
        if not retry:
            self._since = self._state.head.length
        answer = self._post(session)
        if len(answer.body) != len(self._ids) * _POSITION.size:
            raise InvalidError("the answer has too few positions")
        by_height: dict[int, dict[int, bytes]] = {}
        positions = list(_POSITION.iter_unpack(answer.body))
        for id, (index, height) in zip(self._ids, positions):
            if by_height.setdefault(height, {}).setdefault(index, id) != id:
                raise InvalidError(f"the answer has two transactions at index {index}")
        proved = {height: _prove(session, height, ids) for height, ids in by_height.items()}
        before = self._since  # what an earlier try committed is no repeat
        if not retry:
            before = max(before, header_number(answer, "Mib-Committed-Before"))
        return [replace(proved[h][index], repeat=index < before) for index, h in positions]

    def _post(self, session: Session) -> Answer:
        path = f"/v1/txs?since={self._since}" + "".join(f"&{p}=true" for p in self._promises)
        limit, watch = len(self._ids) * _POSITION.size, session.watch()
        endpoint, turned_away = session.view.endpoints[session.replica], False
        try:
            answer = endpoint.exchange(
                path, self._body, limit, watch, secret="private" in self._promises
            )
            session.keep_up(answer)
            if answer.status == 200:
                return answer
            refused = refusal(answer, path)
            turned_away = refused.ordinary
            raise refused
        finally:
            self._in_doubt |= watch.sent and not turned_away


def _prove(session: Session, height: int, claimed: dict[int, bytes]) -> dict[int, Receipt]:
    """Turns the IDs that are claimed to be at indexes of one block into receipts."""
    if len(claimed) <= _FEW_TXS:
        return {index: session.receipt(index, id) for index, id in claimed.items()}
    header, certificate = session.header(height)
    ids, tree = session.tree(header)
    cluster, receipts = session.state.cluster, {}
    later = lineage(cluster._chain, height)
    for index, id in claimed.items():
        position = index - header.first_index
        if not 0 <= position < header.count or ids[position] != id:
            raise InvalidError(f"index {index} of block {height} is not the transaction submitted")
        proof = tree.proof(position)
        receipts[index] = Receipt(cluster.id, id, index, height, header, certificate, proof, *later)
    return receipts
