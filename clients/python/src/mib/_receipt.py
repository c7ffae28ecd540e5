from __future__ import annotations

import json
import struct
from dataclasses import asdict, dataclass, field

from . import _merkle, _text
from ._cluster import Cluster
from ._errors import InvalidError, WrongClusterError
from ._fields import Fields
from ._generation import SIGNATURE_SIZE, Chain, Generation, generation_at, signed
from ._hash import HASH_SIZE, digest, tx_id

MAX_RECEIPT_SIZE = 256 << 10

_VERSION, _LATER_VERSION = 1, 2  # of generation 0, and of later ones
_SUCCESSION_ROOM = 192 << 10
_HEADER_FORMAT = 1
_REFRESH = "run mib member refresh for a newer cluster.toml"


@dataclass(frozen=True)
class Header:
    """Describes a block, which holds the count transactions from first_index."""

    height: int
    first_index: int
    count: int
    accepted: tuple[int, ...]
    parent: bytes
    tx_root: bytes
    hash: bytes

    @property
    def end(self) -> int:
        """The index after the block's last."""
        return self.first_index + self.count


@dataclass(frozen=True)
class Signature:
    """One replica's signature of a header."""

    replica: int
    signature: bytes


@dataclass(frozen=True)
class Receipt:
    """Proves that the transaction with an ID is at an index of a cluster's log."""

    cluster: bytes
    id: bytes
    index: int
    height: int
    header: Header
    certificate: tuple[Signature, ...]
    proof: bytes
    version: int = _VERSION
    successions: tuple[bytes, ...] = ()
    """They lead from the first cluster.toml to the members who signed, if those came later."""
    repeat: bool = field(default=False, compare=False)
    """It was in the log before this submission. This is one replica's word, and not in the JSON."""

    @classmethod
    def parse(cls, saved: str | bytes) -> Receipt:
        """Decodes a receipt's JSON without verifying it, and refuses text with two readings."""
        try:
            if len(saved) > MAX_RECEIPT_SIZE:
                raise ValueError(f"it is larger than {MAX_RECEIPT_SIZE} bytes")
            return read_receipt(Fields.from_json(_text.decode(saved)))
        except (ValueError, InvalidError) as error:
            raise InvalidError(f"not a receipt: {error}") from None

    def to_json(self) -> str:
        """Returns the JSON that mib receipt --check and parse take."""
        values = {"version": self.version, **asdict(self)}
        if not self.successions:
            del values["successions"]
        del values["repeat"]
        return json.dumps(values, default=bytes.hex, separators=(",", ":"))

    def verify(self, cluster: Cluster, tx: bytes | None = None) -> None:
        """Checks, without the network, that id is at index, and that it is the ID of tx."""
        if self.cluster != cluster.id:
            raise WrongClusterError("the receipt is of another cluster than this cluster.toml's")
        if tx is not None and tx_id(tx) != self.id:
            raise InvalidError("the receipt is for another transaction")
        header = self.header
        verify_header(self._chain(cluster), self.height, header, self.certificate)
        position = self.index - header.first_index
        if not _merkle.proves(header.tx_root, self.id, position, header.count, self.proof):
            raise InvalidError(f"the proof does not put this ID at index {self.index}")

    def _chain(self, cluster: Cluster) -> Chain:
        """Returns the cluster's generations, extended by those that the receipt carries."""
        chain, last = cluster._chain, None
        for encoded in self.successions:
            carried = Generation.decode(encoded)
            if carried.charter or last not in (None, carried.number - 1):
                raise InvalidError("its successions are not brief and consecutive")
            if (last := carried.number) > len(chain):
                raise InvalidError(f"its successions start at generation {last}: {_REFRESH}")
            if last == len(chain):
                carried.check_follows(chain)
                chain += (carried,)
            elif carried.hash != chain[last].hash:
                raise InvalidError(f"its generation {last} is not that of this cluster.toml")
        number = generation_at(chain, self.height).number
        if last not in (None, number) or number and self.version == _VERSION:
            raise InvalidError(f"block {self.height} is of generation {number}, unlike the receipt")
        if not number and self.version != _VERSION:
            raise InvalidError(f"it is of a later generation, without successions: {_REFRESH}")
        return chain


def lineage(chain: Chain, height: int) -> tuple[int, tuple[bytes, ...]]:
    """Returns the version of a height's receipts, and the newest successions that fit in one."""
    number, room, carried = generation_at(chain, height).number, _SUCCESSION_ROOM, []
    for generation in chain[number:0:-1]:
        if (room := room - 2 * len(generation.brief) - len('"",')) < 0:
            break
        carried.append(generation.brief)
    return _LATER_VERSION if number else _VERSION, tuple(reversed(carried))


def read_receipt(fields: Fields) -> Receipt:
    version = fields.number("version")
    if version > _LATER_VERSION:
        raise InvalidError(f"version {version} is newer than this package knows: upgrade it")
    if version < _VERSION:
        raise InvalidError("there is no version 0")
    return Receipt(
        fields.hex("cluster", HASH_SIZE),
        fields.hex("id", HASH_SIZE),
        fields.number("index"),
        fields.number("height"),
        *read_certified(fields),
        fields.hex("proof"),
        version,
        tuple(fields.hexes("successions")),
    )


def read_certified(fields: Fields) -> tuple[Header, tuple[Signature, ...]]:
    header = fields.child("header")
    return Header(
        header.number("height"),
        header.number("first_index"),
        header.number("count", 2**32 - 1),
        tuple(header.numbers("accepted")),
        header.hex("parent", HASH_SIZE),
        header.hex("tx_root", HASH_SIZE),
        header.hex("hash", HASH_SIZE),
    ), tuple(
        Signature(s.number("replica"), s.hex("signature", SIGNATURE_SIZE))
        for s in fields.children("certificate")
    )


def verify_header(
    chain: Chain, height: int, header: Header, certificate: tuple[Signature, ...]
) -> None:
    """Checks that f+1 members of its generation signed this header for this height."""
    members = generation_at(chain, height)
    replicas = set(range(len(members.keys)))
    if header.height != height:
        raise InvalidError(f"the header is of block {header.height}, not {height}")
    if list(header.accepted) != sorted(set(header.accepted) & replicas):
        raise InvalidError("the header's accepted list is not an ascending list of replicas")
    encoded = struct.pack(">BQQI", _HEADER_FORMAT, height, header.first_index, header.count)
    encoded += sum(1 << replica for replica in header.accepted).to_bytes(32, "little")
    encoded += header.parent + header.tx_root
    if digest(encoded, context="mib v1 block header") != header.hash:
        raise InvalidError("the header does not match its hash")
    signers = {s.replica for s in certificate} & replicas
    if len(signers) != len(certificate):
        raise InvalidError("the certificate has a signer twice, or one that is no replica")
    if len(signers) <= members.f:
        raise InvalidError(f"the certificate has {len(signers)} signatures of {members.f + 1}")
    message = b"mib v1 block signature" + chain[0].hash + struct.pack(">Q", height) + header.hash
    for s in certificate:
        if not signed(members.keys[s.replica], message, s.signature):
            raise InvalidError(f"the signature of replica {s.replica} does not match")
