from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._receipt import Receipt


class MibError(Exception):
    """The base of every failure of this package."""

    receipts: tuple[Receipt, ...] = ()
    """After a batch fails: those of its first transactions. The rest may or may not commit."""


class ConfigError(MibError):
    """cluster.toml or a token is missing or malformed."""


class InvalidError(MibError):
    """A receipt or an answer is malformed, or does not verify."""


class WrongClusterError(InvalidError):
    """A receipt or a replica is of another cluster than the one in cluster.toml."""


class RejectedError(MibError):
    """A transaction is empty, too large, or refused by the replicas' application."""


class UnauthorizedError(MibError):
    """The token is missing or wrong, or may only read."""


class UntrustedError(MibError):
    """A TLS certificate is not that of the replica that was called."""


class UnsupportedError(MibError):
    """The replicas are too old for an ordered or private submission, and were not sent it."""


class TooOldError(MibError):
    """A retry outlived the duplicate window. The transaction may be in the log."""


class OutOfOrderError(MibError):
    """The receipts of an ordered submission show another order."""


class NotFoundError(MibError):
    """An index is beyond the log, or an ID is not within the duplicate window."""


class PrunedError(MibError):
    """The replicas no longer retain an index."""


class UnavailableError(MibError):
    """The timeout passed without a verified answer. A submission may still commit."""


class ClosedError(MibError):
    """The client was closed."""


def quote(message: object) -> str:
    """Makes a replica's words short and safe to print."""
    text = str(message)
    text = text if len(text) <= 300 else text[:300] + "..."
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
