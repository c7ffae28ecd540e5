"""The members from one height on, and the signatures that lead from each list to the next."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from ._errors import InvalidError
from ._hash import HASH_SIZE, digest

KEY_SIZE, SIGNATURE_SIZE, MAX_REPLICAS = 32, 64, 256
ZSTD = b"\1"  # ends the charter of a cluster that compresses, which no client notices
MAX_BATCH_BYTES = 16 << 20
_FORMAT = 1
_RECORD_PREFIX = b"\0mib/2 control\0"
_LAST_OPERATORS_KIND = 3
# The least and most bytes in the payload of each kind of control record.
_PAYLOADS = {1: (33, 1 << 20), 2: (0, 0), 3: (0, 0), 4: (1, 1 << 15), 5: (97, 97), 6: (32, 32)}


def signed(key: bytes, message: bytes, signature: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(key).verify(signature, message)
    except InvalidSignature:
        return False
    return True


def transcript(domain: bytes, *fields: bytes) -> bytes:
    return digest(b"".join(struct.pack(">I", len(part)) + part for part in (domain, *fields)))


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self.at = data, 0
        if (version := self.number(1)) != _FORMAT:
            raise InvalidError(f"format {version} is not this package's {_FORMAT}: upgrade it")

    def take(self, size: int) -> bytes:
        if self.at + size > len(self._data):
            raise InvalidError("a generation is cut short")
        self.at += size
        return self._data[self.at - size : self.at]

    def number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "big")

    def sized(self, size: int) -> bytes:
        return self.take(self.number(size))

    def skip(self, optional: bytes) -> None:
        if self._data[self.at :] == optional:
            self.at += len(optional)

    def end(self) -> None:
        if self.at != len(self._data):
            raise InvalidError("a generation has bytes left over")


@dataclass(frozen=True)
class Card:
    """What a client needs of a member's card."""

    signing_key: bytes
    api: str
    authority: bytes  # DER, or empty


@dataclass(frozen=True)
class Charter:
    """It is believed by its hash, so the cards' own signatures are not checked again."""

    protocol: str
    f: int
    duplicate_window: int
    max_batch_bytes: int
    cards: tuple[Card, ...]

    @classmethod
    def decode(cls, data: bytes) -> Charter:
        r = _Reader(data)
        protocol, n, f = r.sized(1).decode(errors="replace"), r.number(2), r.number(2)
        _, window, _, batch_bytes = (r.number(4) for _ in range(4))
        cards = []
        for _ in range(n):
            key = r.take(1 + 2 * KEY_SIZE)[1 : 1 + KEY_SIZE]
            _, api, _, authority = (r.sized(2) for _ in range(4))
            r.take(SIGNATURE_SIZE)
            cards.append(Card(key, api.decode(errors="replace"), authority))
        r.skip(ZSTD)
        r.end()
        return cls(protocol, f, window, batch_bytes, tuple(cards))


@dataclass(frozen=True)
class Generation:
    number: int
    first: int  # height
    hash: bytes
    f: int
    keys: tuple[bytes, ...]
    max_batch_bytes: int
    charter: Charter | None = None  # a dealt generation 0, and one from a receipt, have none
    parent: bytes = b""
    last_block: bytes = b""  # of the parent
    signatures: tuple[tuple[int, bytes], ...] = ()
    brief: bytes = field(default=b"", repr=False)  # its encoding in a receipt

    @classmethod
    def decode(cls, data: bytes) -> Generation:
        """Only check_follows shows that the result is true."""
        r = _Reader(data)
        number, first, _ = (r.number(8) for _ in range(3))
        parent, _, charter_hash = (r.take(HASH_SIZE) for _ in range(3))
        f, n = r.number(2), r.number(2)
        keys = tuple(r.take(KEY_SIZE) for _ in range(n))
        hash = transcript(b"mib/2 generation", data[1 : r.at])
        last_block = r.take(HASH_SIZE)
        signatures = tuple((r.number(1), r.take(SIGNATURE_SIZE)) for _ in range(r.number(2)))
        brief, encoded, dealings = data[: r.at] + bytes(6), r.sized(4), r.number(2)
        r.end()
        if dealings or number < 1 or not 0 < 3 * f < n <= MAX_REPLICAS:
            raise InvalidError("a generation is malformed")
        charter = Charter.decode(encoded) if encoded else None
        if charter and transcript(b"mib/2 charter", encoded) != charter_hash:
            raise InvalidError(f"the cards are not those of generation {number}")
        limit = charter.max_batch_bytes if charter else MAX_BATCH_BYTES
        return cls(
            number, first, hash, f, keys, limit, charter, parent, last_block, signatures, brief
        )

    def check_follows(self, chain: Chain) -> None:
        """Checks that n-2f members of the chain's last generation signed this one's succession."""
        parent, name = chain[-1], f"the succession to generation {self.number}"
        if (self.number, self.parent) != (len(chain), parent.hash) or self.first <= parent.first:
            raise InvalidError(f"{name} does not follow this cluster's generation {parent.number}")
        signers = [replica for replica, _ in self.signatures]
        if signers != sorted(set(signers) & set(range(len(parent.keys)))):
            raise InvalidError(f"{name} has signers that are repeated, unknown or out of order")
        if len(signers) < (needed := len(parent.keys) - 2 * parent.f):
            raise InvalidError(f"{name} has {len(signers)} signatures of {needed}")
        message = b"mib/2 succession\0" + chain[0].hash + self.hash
        message += struct.pack(">Q", self.first - 1) + self.last_block
        for replica, signature in self.signatures:
            if not signed(parent.keys[replica], message, signature):
                raise InvalidError(f"in {name}, the signature of replica {replica} does not match")


Chain = tuple[Generation, ...]  # from 0, whose hash is the cluster ID


def generation_at(chain: Chain, height: int) -> Generation:
    """Returns the generation of a height, as far as the chain knows."""
    return next((g for g in reversed(chain) if g.first <= height), chain[0])


def marks(chain: Chain, height: int, tx: bytes) -> bool:
    """Reports whether a committed transaction is a control record."""
    if not tx.startswith(_RECORD_PREFIX) or not tx.startswith(_RECORD_PREFIX + chain[0].hash):
        return False
    body = tx[len(_RECORD_PREFIX) + HASH_SIZE : -SIGNATURE_SIZE]
    if not body or body[0] not in _PAYLOADS:
        return False
    signer, (least, most) = body[1 : 1 + KEY_SIZE], _PAYLOADS[body[0]]
    return (
        least <= len(body) - 1 - KEY_SIZE - 8 <= most
        and (body[0] > _LAST_OPERATORS_KIND or signer in generation_at(chain, height).keys)
        and signed(signer, tx[:-SIGNATURE_SIZE], tx[-SIGNATURE_SIZE:])
    )
