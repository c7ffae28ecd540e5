"""The Merkle tree over a block's transaction IDs, as docs/formats.md defines it."""

from ._hash import HASH_SIZE, digest

_NODE_KEY = digest(b"", context="mib merkle v1 node")
_ROOT_KEY = digest(b"", context="mib merkle v1 root")
_ABSENT = bytes(HASH_SIZE)


def _seal(top: bytes, count: int) -> bytes:
    return digest(top + count.to_bytes(HASH_SIZE, "big"), key=_ROOT_KEY)


def split_hashes(data: bytes) -> list[bytes]:
    return [data[at : at + HASH_SIZE] for at in range(0, len(data), HASH_SIZE)]


class Tree:
    def __init__(self, leaves: list[bytes]) -> None:
        self._levels: list[list[bytes]] = []
        level = leaves
        while len(level) > 1:
            level = level + [_ABSENT] * (len(level) % 2)
            self._levels.append(level)
            level = [digest(a + b, key=_NODE_KEY) for a, b in zip(level[::2], level[1::2])]
        self.root = _seal(level[0] if level else _ABSENT, len(leaves))

    def proof(self, position: int) -> bytes:
        return b"".join(level[position >> i ^ 1] for i, level in enumerate(self._levels))


def proves(root: bytes, leaf: bytes, position: int, count: int, proof: bytes) -> bool:
    if not 0 <= position < count or len(proof) != (count - 1).bit_length() * HASH_SIZE:
        return False
    node, last = leaf, count - 1
    for sibling in split_hashes(proof):
        if position ^ 1 > last and sibling != _ABSENT:
            return False
        node = digest(sibling + node if position & 1 else node + sibling, key=_NODE_KEY)
        position, last = position >> 1, last >> 1
    return _seal(node, count) == root
