"""A verifying client for MiB, a replicated log that tolerates Byzantine replicas.

A client trusts only the keys in cluster.toml. Every receipt and entry that it returns lies
under a block header that f+1 replicas signed.
"""

from ._client import Client, Sequence
from ._cluster import Cluster, Member
from ._errors import (
    ClosedError,
    ConfigError,
    InvalidError,
    MibError,
    NotFoundError,
    OutOfOrderError,
    PrunedError,
    RejectedError,
    TooOldError,
    UnauthorizedError,
    UnavailableError,
    UnsupportedError,
    UntrustedError,
    WrongClusterError,
)
from ._hash import tx_id
from ._receipt import Header, Receipt, Signature
from ._session import MAX_TX_SIZE, Entry, ReplicaStatus

__all__ = [
    "MAX_TX_SIZE",
    "Client",
    "ClosedError",
    "Cluster",
    "ConfigError",
    "Entry",
    "Header",
    "InvalidError",
    "Member",
    "MibError",
    "NotFoundError",
    "OutOfOrderError",
    "PrunedError",
    "Receipt",
    "RejectedError",
    "ReplicaStatus",
    "Sequence",
    "Signature",
    "TooOldError",
    "UnauthorizedError",
    "UnavailableError",
    "UnsupportedError",
    "UntrustedError",
    "WrongClusterError",
    "tx_id",
]
