from __future__ import annotations

import os
import re
import struct
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from . import _text
from ._errors import ConfigError, InvalidError, quote
from ._fields import Fields
from ._hash import HASH_SIZE, digest

_VERSION = 1
_MAX_REPLICAS = 256
_KEY_SIZE = 32
_LIMITS = ("overlap", "duplicate_window", "max_batch_txs", "max_batch_bytes")


@dataclass(frozen=True)
class Member:
    """Where a replica is reached, and its Ed25519 key."""

    url: str
    signing_key: bytes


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

    @property
    def n(self) -> int:
        return len(self.members)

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
    if (version := file.number("version")) != _VERSION:
        raise ValueError(f"format version {version} is not this package's {_VERSION}: upgrade it")
    n, f = file.number("n", _MAX_REPLICAS), file.number("f", _MAX_REPLICAS)
    protocol, tables = file.get("protocol", str), file.children("replica")
    if len(tables) != n or f < 1 or n <= 3 * f:
        raise ValueError(f"n = {n} and f = {f} do not fit its {len(tables)} [[replica]] tables")
    limits = {key: file.number(key) for key in _LIMITS}
    keys = b"mib/1 cluster keys" + struct.pack(">HH", n, f) + file.hex("encryption_key", _KEY_SIZE)
    for table in tables:
        keys += b"".join(
            table.hex(f"{k}_key", _KEY_SIZE) for k in ("signing", "decryption", "coin")
        )
    material = digest(keys) + struct.pack(">6Q", n, f, *limits.values()) + protocol.encode()
    cluster = Cluster(
        id=file.hex("id", HASH_SIZE),
        protocol=protocol,
        f=f,
        members=tuple(map(_member, tables)),
        duplicate_window=limits["duplicate_window"],
        max_batch_bytes=limits["max_batch_bytes"],
        api_ca="".join(line.strip() + "\n" for line in file.get("api_ca", str, "").splitlines()),
        api_server_name=file.get("api_server_name", str, ""),
    )
    file.refuse_unread()
    if cluster.id != digest(material, context="mib cluster id v1"):
        raise ValueError("id does not match the keys and parameters: restore the original file")
    if (
        len({m.url for m in cluster.members}) < n
        or len({m.signing_key for m in cluster.members}) < n
    ):
        raise ValueError("two replicas have the same api or signing_key: give each its own")
    return cluster


def _member(table: Fields) -> Member:
    url = table.get("api", str).rstrip("/")
    parts = urlsplit(url)
    if not re.fullmatch(r"https?://[^\0- ?#@\x7f-\U0010ffff]+", url) or not parts.hostname:
        raise ValueError(f"api = {url!a} is not a URL such as https://host:7100")
    if parts.port == 0:
        raise ValueError(f"api = {url!a} has port 0: give the one on which the replica listens")
    for of_no_use_to_a_client in ("address", "admin"):
        table.get(of_no_use_to_a_client, str, "")
    table.refuse_unread()
    return Member(url, table.hex("signing_key"))
