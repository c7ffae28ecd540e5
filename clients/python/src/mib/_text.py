"""Reads text as people save it, and never guesses a character."""

import re
from pathlib import Path

from ._errors import ConfigError

MAX_FILE_SIZE = 1 << 20

_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def _encoding(data: bytes) -> str:
    for encoding in _WIDE:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    # Without a mark: all that is read here starts with an ASCII character.
    for encoding in _WIDE:
        if "\t" <= data[: len(" ".encode(encoding))].decode(encoding, "replace") <= "~":
            return encoding
    return "utf-8"


def decode(data: bytes | str) -> str:
    """Returns text with LF endings, and without the marks that editors add."""
    try:
        text = data if isinstance(data, str) else data.decode(_encoding(data))
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8, UTF-16 or UTF-32 text: save it as UTF-8") from None
    return re.sub("(?m)^\ufeff+", "", re.sub("\r\n?", "\n", text)).removesuffix("\x1a")


def read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_SIZE + 1)
        if len(data) > MAX_FILE_SIZE:
            raise ValueError(f"it is larger than the limit of {MAX_FILE_SIZE} bytes")
        return decode(data)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}: give the file that mib init wrote") from None
    except ValueError as error:
        raise ConfigError(f"{path}: {error}") from None
