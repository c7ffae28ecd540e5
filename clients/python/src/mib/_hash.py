import importlib
import importlib.util

from . import _blake3

HASH_SIZE = 32

_native = importlib.import_module("blake3") if importlib.util.find_spec("blake3") else None


def digest(data: bytes, *, key: bytes | None = None, context: str | None = None) -> bytes:
    if _native is None:
        return _blake3.digest(data, key=key, context=context)
    if key is not None:
        return bytes(_native.blake3(data, key=key).digest())
    if context is not None:
        return bytes(_native.blake3(data, derive_key_context=context).digest())
    return bytes(_native.blake3(data).digest())


def tx_id(tx: bytes) -> bytes:
    """Returns a transaction's ID, which is its BLAKE3-256."""
    return digest(tx)
