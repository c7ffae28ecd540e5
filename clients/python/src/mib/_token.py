"""Finds the client API's token. No error quotes it."""

import itertools
import os
import re
from pathlib import Path

from . import _text
from ._errors import ConfigError

_TOKEN = re.compile("[!-~]{16,512}")


def check(token: str, source: str) -> str:
    if not _TOKEN.fullmatch(token := token.strip()):
        raise ConfigError(f"{source}: a token is 16 to 512 ASCII characters with no spaces")
    return token


def load(cluster_file: Path) -> str | None:
    """Returns $MIB_TOKEN, or else the first token beside cluster.toml, preferring a writer's."""
    if token := os.environ.get("MIB_TOKEN"):
        return check(token, "MIB_TOKEN")
    path = cluster_file.with_name("client.token")
    if not path.exists():
        return None
    text = _text.read(path).strip()
    if _TOKEN.fullmatch(text):  # even if it looks like a comment
        return text
    lines = [
        list(itertools.takewhile(lambda word: not word.startswith("#"), line.split()))
        for line in text.split("\n")
    ]
    words = min(filter(None, lines), key=lambda line: "access=read" in line, default=[""])
    if not all("=" in option for option in words[1:]):
        raise ConfigError(f"{path}: a line has one token, and after it only options")
    return check(words[0], str(path))
