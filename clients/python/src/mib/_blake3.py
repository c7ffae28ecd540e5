"""BLAKE3 with 32 bytes of output, for when the blake3 package is not installed."""

import struct

_Words = tuple[int, ...]

_BLOCK, _CHUNK = 64, 1024
_CHUNK_START, _CHUNK_END, _PARENT, _ROOT, _KEYED, _CONTEXT, _MATERIAL = (1 << i for i in range(7))
_MASK = 0xFFFFFFFF
_IV = struct.unpack(
    ">8I", bytes.fromhex("6a09e667bb67ae853c6ef372a54ff53a510e527f9b05688c1f83d9ab5be0cd19")
)


def _schedule() -> list[_Words]:
    """Lists each mixing step as its four words of state and its two of the message."""
    columns = [(i, 4 + i, 8 + i, 12 + i) for i in range(4)]
    diagonals = [(i, 4 + (i + 1) % 4, 8 + (i + 2) % 4, 12 + (i + 3) % 4) for i in range(4)]
    steps: list[_Words] = []
    order = list(range(16))
    for _ in range(7):
        steps += [(*at, *order[2 * i : 2 * i + 2]) for i, at in enumerate(columns + diagonals)]
        order = [order[i] for i in (2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8)]
    return steps


_STEPS = _schedule()


def _compress(chain: _Words, message: _Words, counter: int, size: int, flags: int) -> _Words:
    v = [*chain, *_IV[:4], counter & _MASK, counter >> 32, size, flags]
    for i, j, k, m, x, y in _STEPS:
        a = (v[i] + v[j] + message[x]) & _MASK
        d = v[m] ^ a
        d = (d >> 16 | d << 16) & _MASK
        c = (v[k] + d) & _MASK
        b = v[j] ^ c
        b = (b >> 12 | b << 20) & _MASK
        v[i] = a = (a + b + message[y]) & _MASK
        d ^= a
        v[m] = d = (d >> 8 | d << 24) & _MASK
        v[k] = c = (c + d) & _MASK
        b ^= c
        v[j] = (b >> 7 | b << 25) & _MASK
    return tuple(v[i] ^ v[i + 8] for i in range(8))


def _subtree(data: bytes, first_chunk: int, key: _Words, mode: int, root: int) -> _Words:
    if len(data) > _CHUNK:
        chunks = 1 << ((len(data) - 1) // _CHUNK).bit_length() - 1
        left = _subtree(data[: chunks * _CHUNK], first_chunk, key, mode, 0)
        right = _subtree(data[chunks * _CHUNK :], first_chunk + chunks, key, mode, 0)
        return _compress(key, left + right, 0, _BLOCK, mode | _PARENT | root)
    chain = key
    for at in range(0, max(len(data), 1), _BLOCK):
        block = data[at : at + _BLOCK]
        flags = mode | (_CHUNK_START if at == 0 else 0)
        if at + _BLOCK >= len(data):
            flags |= _CHUNK_END | root
        message = struct.unpack("<16I", block.ljust(_BLOCK, b"\0"))
        chain = _compress(chain, message, first_chunk, len(block), flags)
    return chain


def digest(data: bytes, *, key: bytes | None = None, context: str | None = None) -> bytes:
    """Hashes plainly, with a key of 32 bytes, or to derive a key in a context."""
    words, mode = _IV, 0
    if key is not None:
        words, mode = struct.unpack("<8I", key), _KEYED
    elif context is not None:
        words, mode = _subtree(context.encode(), 0, _IV, _CONTEXT, _ROOT), _MATERIAL
    return struct.pack("<8I", *_subtree(data, 0, words, mode, _ROOT))
