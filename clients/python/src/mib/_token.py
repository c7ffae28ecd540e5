"""Finds the client API's token. No error quotes it."""

import itertools
import os
import re
from pathlib import Path

from . import _text
from ._cluster import Cluster
from ._errors import ConfigError
from ._hash import digest

_TOKEN = re.compile("[!-~]{16,512}")
_MEMBERS_TOKEN = re.compile(r"[0-9a-f]{32}\.")  # starts with its member's tag


def check(token: str, source: str) -> str:
    if not _TOKEN.fullmatch(token := token.strip()):
        raise ConfigError(f"{source}: a token is 16 to 512 ASCII characters with no spaces")
    return token


def split(tokens: str, source: str) -> list[str]:
    """Takes one token for all replicas, and any number that are for one member each."""
    words = [check(word, source) for word in tokens.split() or [""]]
    if sum(not _MEMBERS_TOKEN.match(word) for word in words) > 1:
        raise ConfigError(f"{source}: a token has no spaces")
    return words


def choose(cluster: Cluster, replica: int, tokens: list[str]) -> tuple[str | None, bool]:
    """Returns what to send to a replica, and whether that was meant for it."""
    key, origin = cluster.members[replica].signing_key, cluster._chain[0]
    if charter := cluster._chain[-1].charter:
        card = charter.cards[replica]
        # With TLS the tag names the authority, which a host keeps when it takes a new identity.
        tag = digest(card.authority) if card.authority and card.api.startswith("https:") else key
        if own := [token for token in tokens if token.startswith(tag[:16].hex() + ".")]:
            return own[0], True
    alone = len(tokens) == 1 and not cluster.generation  # a dealer's token may look like anything
    shared = [token for token in tokens if alone or not _MEMBERS_TOKEN.match(token)]
    if shared and not origin.charter:
        return shared[0], key in origin.keys
    return None, False


def load(cluster_file: Path) -> list[str]:
    """Returns $MIB_TOKEN, or else the tokens beside cluster.toml, with writers' first."""
    if token := os.environ.get("MIB_TOKEN"):
        return split(token, "MIB_TOKEN")
    path = cluster_file.with_name("client.token")
    if not path.exists():
        return []
    text = _text.read(path).strip()
    if _TOKEN.fullmatch(text):  # even if it looks like a comment
        return [text]
    lines = [
        list(itertools.takewhile(lambda word: not word.startswith("#"), line.split()))
        for line in text.split("\n")
    ]
    lines = sorted(filter(None, lines), key=lambda line: "access=read" in line) or [[""]]
    if not all("=" in option for words in lines for option in words[1:]):
        raise ConfigError(f"{path}: a line has one token, and after it only options")
    return [check(words[0], str(path)) for words in lines]
