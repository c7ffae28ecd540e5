"""Requests to one replica, and the checks of its answers."""

from __future__ import annotations

import math
import re
import time
from dataclasses import dataclass, replace

from . import _merkle
from ._errors import (
    InvalidError,
    MibError,
    NotFoundError,
    PrunedError,
    RejectedError,
    TooOldError,
    UnauthorizedError,
    WrongClusterError,
    quote,
)
from ._fields import Fields
from ._generation import generation_at, marks
from ._hash import HASH_SIZE, tx_id
from ._http import Answer, Watch
from ._receipt import (
    MAX_RECEIPT_SIZE,
    Header,
    Receipt,
    Signature,
    lineage,
    read_certified,
    read_receipt,
    verify_header,
)
from ._state import State, View

MAX_TX_SIZE = 1 << 20
LENGTH_SIZE = 4

_MAX_RETRY_AFTER = 30
_MAX_GENERATIONS_SIZE = 16 << 20
_CERTIFICATE_WAIT = 1.0  # for a block whose signatures are still on their way
_RATE_PAUSE = 1.0


@dataclass(frozen=True)
class Entry:
    """A committed transaction."""

    index: int
    height: int
    id: bytes
    tx: bytes
    control: bool = False
    """It is a record with which the members decide on a change of members."""


@dataclass(frozen=True)
class ReplicaStatus:
    """What a replica says of itself. Only certified is checked; the rest is its own word."""

    replica: int
    url: str
    error: MibError | None = None
    """Why it gave no usable answer. The fields below are then empty."""
    ready: bool = False
    height: int = 0
    certified: int = 0
    committed: int = 0
    first_index: int = 0
    features: tuple[str, ...] = ()


class Refusal(MibError):
    """An answer other than 200. Its cause counts once enough replicas give the same."""

    def __init__(self, answer: Answer, cause: MibError | None, message: str) -> None:
        super().__init__(str(cause or f"HTTP {answer.status} ({message})"))
        self.status, self.cause, self.proven = answer.status, cause, answer.proven
        seconds = header_number(answer, "Retry-After")
        self.retry_after = min(seconds, _MAX_RETRY_AFTER)

    @property
    def ordinary(self) -> bool:
        """Whether a correct replica gives it in good health, having taken nothing."""
        return self.cause is not None or self.status == 429


def header_number(answer: Answer, name: str) -> int:
    value = answer.headers.get(name, "")
    return int(value) if re.fullmatch("[0-9]{1,20}", value) else 0


def _error_fields(answer: Answer) -> tuple[str, str]:
    try:
        fields = Fields.from_json(answer.body)
        return fields.get("code", str, ""), quote(fields.get("error", str))
    except InvalidError:
        return "", quote(answer.body.decode(errors="replace").strip())


def refusal(answer: Answer, path: str) -> Refusal:
    code, message = _error_fields(answer)
    cause: MibError | None = None
    submitting = path.startswith("/v1/txs")
    if answer.status == 401 or submitting and code == "read_only":
        remedy = "put a valid client.token beside cluster.toml, or set MIB_TOKEN"
        cause = UnauthorizedError(f"the token is refused ({message}): {remedy}")
    elif submitting and answer.status == 409:
        remedy = "search the log before submitting again"
        cause = TooOldError(f"the retry outlived the duplicate window ({message}): {remedy}")
    elif submitting and answer.status in (400, 413):
        cause = RejectedError(f"transaction rejected ({message})")
    elif not submitting and code == "pruned":
        cause = PrunedError(f"below the retained range ({message}): start at oldest()")
    elif not submitting and code == "not_yet" or answer.status == 404 and "/v1/tx/" in path:
        cause = NotFoundError(f"not in the log yet ({message})")
    refused = Refusal(answer, cause, message)
    if code == "not_member":
        # At a switch the new members say this for milliseconds, and the header knows only seconds.
        refused.retry_after = 0
    return refused


@dataclass(frozen=True)
class Session:
    state: State
    view: View
    replica: int
    patience: float
    deadline: float = math.inf

    def watch(self) -> Watch:
        stall = time.monotonic() + self.patience
        return Watch(self.patience, stall, self.deadline, self.state.closed)

    def keep_up(self, answer: Answer) -> None:
        """Learns the generations that an answer announces, before the answer is used."""
        announced = header_number(answer, "Mib-Generation")
        endpoint = self.view.endpoints[self.replica]
        try:
            while (cluster := self.state.cluster).generation < announced:
                path = f"/v1/generations?from={cluster.generation + 1}"
                page = endpoint.exchange(path, None, _MAX_GENERATIONS_SIZE, self.watch())
                shown = Fields.from_json(page.body).children("generations")
                self.state.adopt(cluster._extend([item.hex("encoded") for item in shown]))
        except MibError:
            if answer.status == 200:  # a refusal says more
                raise

    def get(self, path: str, limit: int = MAX_RECEIPT_SIZE) -> Answer:
        endpoint = self.view.endpoints[self.replica]
        answer = endpoint.exchange(path, None, limit, self.watch())
        # Under a low rate, a step of several requests would never end if it began anew elsewhere.
        if answer.status == 429 and _error_fields(answer)[0] == "rate_limited":
            self.state.closed.wait(_RATE_PAUSE)
            answer = endpoint.exchange(path, None, limit, self.watch())
        self.keep_up(answer)
        if answer.status != 200:
            raise refusal(answer, path)
        return answer

    def claim(self) -> ReplicaStatus:
        """Returns the replica's status, with nothing checked but whose it is."""
        cluster, answer = self.view.cluster, self.get("/v1/status")
        fields, url = Fields.from_json(answer.body), cluster.members[self.replica].url
        if fields.hex("cluster") != cluster.id:
            cause = WrongClusterError(f"{url} serves another cluster than this cluster.toml's")
            raise Refusal(answer, cause, "")
        if (number := fields.number("replica")) != self.replica:
            raise InvalidError(f"it says that it is replica {number}: check api in cluster.toml")
        return ReplicaStatus(
            self.replica,
            url,
            ready=fields.get("ready", bool),
            height=fields.number("height"),
            certified=fields.number("certified"),
            committed=fields.number("committed"),
            first_index=fields.number("first_index"),
            features=tuple(map(quote, fields.get("features", list, []))),
        )

    def probe(self, latest: bool) -> ReplicaStatus:
        """Raises the head to this replica's. With latest, waits briefly for its newest block."""
        status, head = self.claim(), self.state.head
        if status.certified > head.height:
            try:
                self.header(status.certified)
            except Refusal as error:
                raise InvalidError(f"it claims block {status.certified}: {error}") from None
        if latest and status.height > head.height:
            try:
                replace(self, patience=min(self.patience, _CERTIFICATE_WAIT)).header(status.height)
            except MibError:
                pass  # without a certificate it does not count yet
        return status

    def header(self, height: int) -> tuple[Header, tuple[Signature, ...]]:
        """Waits briefly for a block and its certificate."""
        fields = Fields.from_json(self.get(f"/v1/blocks/{height}?wait=true").body)
        header, certificate = read_certified(fields)
        verify_header(self.state.cluster._chain, height, header, certificate)
        self.state.head.raise_to(header)
        return header, certificate

    def receipt(self, index: int, expected_id: bytes | None = None) -> Receipt:
        known = self.state.cluster.generation
        path = f"/v1/receipt/{index}" + (f"?generation={known}" if known else "")
        receipt = read_receipt(Fields.from_json(self.get(path).body))
        if receipt.index != index or expected_id not in (None, receipt.id):
            raise InvalidError(f"the receipt for index {index} is of another transaction")
        cluster = self.state.cluster
        replace(receipt, successions=()).verify(cluster)  # the client's own chain decides
        self.state.head.raise_to(receipt.header)
        return replace(receipt, successions=lineage(cluster._chain, receipt.height)[1])

    def find(self, id: bytes) -> Receipt:
        index = Fields.from_json(self.get(f"/v1/tx/{id.hex()}").body).number("index")
        return self.receipt(index, id)

    def tree(self, header: Header) -> tuple[list[bytes], _merkle.Tree]:
        """Fetches the IDs under a certified header."""
        size = header.count * HASH_SIZE
        data = self.get(f"/v1/blocks/{header.height}/ids", size).body
        ids = _merkle.split_hashes(data)
        if len(data) != size or (tree := _merkle.Tree(ids)).root != header.tx_root:
            raise InvalidError(f"the IDs of block {header.height} do not match its header")
        return ids, tree

    def entries(self, header: Header) -> list[Entry]:
        """Fetches the transactions under a certified header."""
        chain = self.state.cluster._chain
        members = generation_at(chain, header.height)
        most = len(members.keys) * members.max_batch_bytes
        limit = min(header.count * (LENGTH_SIZE + MAX_TX_SIZE), most)
        body = self.get(f"/v1/blocks/{header.height}/body", limit).body
        entries, at = [], 0
        for index in range(header.first_index, header.end):
            start = at + LENGTH_SIZE
            at = start + int.from_bytes(body[at:start], "big")
            if not start < at <= min(len(body), start + MAX_TX_SIZE):
                raise InvalidError(f"block {header.height} is malformed")
            tx = body[start:at]
            control = marks(chain, header.height, tx)
            entries.append(Entry(index, header.height, tx_id(tx), tx, control))
        if at != len(body) or _merkle.Tree([e.id for e in entries]).root != header.tx_root:
            raise InvalidError(f"the transactions of block {header.height} do not match its header")
        return entries
