from __future__ import annotations

import base64
import os
import re
import ssl
import struct
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import urlsplit

from . import _text
from ._errors import ConfigError, InvalidError, quote
from ._fields import Fields
from ._generation import (
    KEY_SIZE,
    MAX_REPLICAS,
    SIGNATURE_SIZE,
    ZSTD,
    Card,
    Chain,
    Charter,
    Generation,
    transcript,
)
from ._hash import HASH_SIZE, digest

_DEALT, _FOUNDED, _REFRESHED = 1, 2, 3  # versions of the file
_LIMITS = ("overlap", "duplicate_window", "max_batch_txs", "max_batch_bytes")


@dataclass(frozen=True)
class Member:
    """Where a replica is reached, and its Ed25519 key."""

    url: str
    signing_key: bytes
    api_ca: str = field(default="", repr=False)
    """Trusted in place of the authority in its card."""


@dataclass(frozen=True)
class Cluster:
    """A cluster's public keys and addresses: all that is needed to verify a receipt."""

    id: bytes
    protocol: str
    f: int
    members: tuple[Member, ...]
    duplicate_window: int
    max_batch_bytes: int
    api_ca: str = field(repr=False)
    api_server_name: str
    _chain: Chain = field(repr=False)

    @property
    def n(self) -> int:
        return len(self.members)

    @property
    def generation(self) -> int:
        """The number of changes of members that led to this list of them."""
        return len(self._chain) - 1

    def _extend(self, later: list[bytes]) -> Cluster:
        """Returns the cluster as of the last of some generations, if their successions hold."""
        chain = self._chain
        for generation in map(Generation.decode, later):
            generation.check_follows(chain)
            chain += (generation,)
        if not later or (charter := chain[-1].charter) is None:
            raise InvalidError("the last generation is without its members' cards")
        kept = {member.signing_key: member for member in self.members}  # with the file's edits
        return replace(
            self,
            protocol=charter.protocol,
            f=charter.f,
            members=tuple(kept.get(card.signing_key) or _member_of(card) for card in charter.cards),
            max_batch_bytes=charter.max_batch_bytes,
            _chain=chain,
        )

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Cluster:
        """Reads and checks a cluster.toml, or the one in a folder."""
        file = cluster_file(path)
        return cls.parse(_text.read(file), str(file))

    @classmethod
    def parse(cls, contents: str | bytes, name: str = "cluster.toml") -> Cluster:
        """Checks the contents of a cluster.toml. The name is for errors."""
        try:
            if len(contents) > _text.MAX_FILE_SIZE:
                raise ValueError(f"it is larger than the limit of {_text.MAX_FILE_SIZE} bytes")
            return _cluster(Fields(tomllib.loads(_text.decode(contents))))
        except (ValueError, InvalidError, RecursionError) as error:
            raise ConfigError(f"{name}: {quote(error)}") from None


def cluster_file(path: str | os.PathLike[str]) -> Path:
    return Path(path, "cluster.toml") if os.path.isdir(path) else Path(path)


def _cluster(file: Fields) -> Cluster:
    if (version := file.number("version")) not in (_DEALT, _FOUNDED, _REFRESHED):
        raise ValueError(f"format version {version} is not this package's {_REFRESHED}: upgrade it")
    n, f = file.number("n", MAX_REPLICAS), file.number("f", MAX_REPLICAS)
    protocol, tables = file.get("protocol", str), file.children("replica")
    if len(tables) != n or f < 1 or n <= 3 * f:
        raise ValueError(f"n = {n} and f = {f} do not fit its {len(tables)} [[replica]] tables")
    limits = {key: file.number(key, 2**32 - 1) for key in _LIMITS}
    if (compression := file.get("compression", str, "none")) not in ("none", "zstd"):
        raise ValueError(f"compression = {compression!a} is unknown to this package: upgrade it")
    zstd = compression == "zstd"
    if dealt := version == _DEALT or version == _REFRESHED and not file.get("nonce", str, ""):
        name = protocol + " zstd" * zstd
        charter, id = None, _dealt_id(file, tables, name, [n, f, *limits.values()])
        keys = tuple(table.hex("signing_key") for table in tables)
    else:
        encoded = b"\1" + _sized(">B", protocol.encode())
        encoded += struct.pack(">HH4I", n, f, *limits.values())
        encoded += b"".join(_encode_card(table.child("card")) for table in tables) + ZSTD * zstd
        charter = Charter.decode(encoded)
        id = transcript(b"mib/2 cluster id", file.hex("nonce", HASH_SIZE), encoded)
        keys = tuple(card.signing_key for card in charter.cards)
    if id != file.hex("id", HASH_SIZE):
        raise ValueError("id does not match the keys and parameters: restore the original file")
    cluster = Cluster(
        id=id,
        protocol=protocol,
        f=f,
        members=tuple(_member(table, key, not dealt) for table, key in zip(tables, keys)),
        duplicate_window=limits["duplicate_window"],
        max_batch_bytes=limits["max_batch_bytes"],
        api_ca="" if charter else _pem(file),
        api_server_name="" if charter else file.get("api_server_name", str, ""),
        _chain=(Generation(0, 1, id, f, keys, limits["max_batch_bytes"], charter),),
    )
    if version == _REFRESHED:
        cluster = _refreshed(cluster, file.children("generation"))
    file.refuse_unread()
    if len({m.url for m in cluster.members}) < cluster.n or len(set(keys)) < n:
        raise ValueError("two replicas have the same api or signing_key: give each its own")
    return cluster


def _refreshed(origin: Cluster, tables: list[Fields]) -> Cluster:
    cluster = origin._extend([base64.b64decode(table.get("proof", str)) for table in tables])
    places = zip(tables[-1].children("replica"), cluster._chain[-1].keys, strict=True)
    return replace(cluster, members=tuple(_member(place, key, True) for place, key in places))


def _dealt_id(file: Fields, tables: list[Fields], protocol: str, numbers: list[int]) -> bytes:
    keys = b"mib/1 cluster keys" + struct.pack(">HH", *numbers[:2])
    keys += file.hex("encryption_key", KEY_SIZE)
    for table in tables:
        keys += b"".join(table.hex(f"{k}_key", KEY_SIZE) for k in ("signing", "decryption", "coin"))
    material = digest(keys) + struct.pack(">6Q", *numbers) + protocol.encode()
    return digest(material, context="mib cluster id v1")


def _encode_card(card: Fields) -> bytes:
    texts = [card.get(key, str, "").encode() for key in ("address", "api", "admin")]
    texts.append(ssl.PEM_cert_to_DER_cert(pem) if (pem := _pem(card)) else b"")
    encoded = b"\1" + card.hex("signing_key", KEY_SIZE) + card.hex("receiving_key", KEY_SIZE)
    encoded += b"".join(_sized(">H", text) for text in texts)
    encoded += card.hex("signature", SIGNATURE_SIZE)
    card.refuse_unread()
    return encoded


def _sized(length: str, data: bytes) -> bytes:
    if len(data) >> 8 * struct.calcsize(length):
        raise ValueError(f"a value of {len(data)} bytes is too long: restore the original file")
    return struct.pack(length, len(data)) + data


def _pem(table: Fields) -> str:
    lines = map(str.strip, table.get("api_ca", str, "").splitlines())
    return "".join(line + "\n" for line in lines if line)


def _member(table: Fields, key: bytes, own_ca: bool) -> Member:
    member = Member(_url(table.get("api", str)), key, _pem(table) if own_ca else "")
    for of_no_use_to_a_client in ("address", "admin"):
        table.get(of_no_use_to_a_client, str, "")
    table.refuse_unread()
    return member


def _member_of(card: Card) -> Member:
    try:
        return Member(_url(card.api), card.signing_key)
    except ValueError:  # one member's bad card must not keep a client from the others
        return Member("", card.signing_key)


def _url(text: str) -> str:
    parts = urlsplit(url := text.rstrip("/"))
    if not re.fullmatch(r"https?://[^\0- ?#@\x7f-\U0010ffff]+", url) or not parts.hostname:
        raise ValueError(f"api = {url!a} is not a URL such as https://host:7100")
    if parts.port == 0:
        raise ValueError(f"api = {url!a} has port 0: give the one on which the replica listens")
    return url
