"""Typed access to JSON and TOML objects. Whatever is read has one reading."""

from __future__ import annotations

import json
import re
from typing import NoReturn, TypeVar

from ._errors import InvalidError

_T = TypeVar("_T")

_MAX_DEPTH = 32
_KINDS = {int: "a whole number", str: "text", bool: "true or false", list: "a list"}


class Fields:
    """An object whose accessors raise InvalidError for a missing or mistyped value."""

    def __init__(self, value: object, name: str = "it") -> None:
        if not isinstance(value, dict):
            raise InvalidError(f"{name} is not an object")
        self._values: dict[str, object] = value
        self._spellings: dict[str, list[str]] = {}
        self._asked: set[str] = set()
        for key in self._values:
            self._spellings.setdefault(_letters(key), []).append(key)

    @classmethod
    def from_json(cls, text: str | bytes) -> Fields:
        try:
            value = json.loads(
                text if isinstance(text, str) else text.decode(),
                object_pairs_hook=_without_repeats,
                parse_constant=_refuse_constant,
                parse_int=lambda digits: -0.0 if digits == "-0" else int(digits),
            )
        except json.JSONDecodeError as error:
            raise InvalidError(f"it stops being JSON in line {error.lineno}") from None
        except (ValueError, RecursionError):
            raise InvalidError("it is not JSON of a usual form") from None
        _check_depth(value, 0)
        return cls(value)

    def get(self, key: str, kind: type[_T], default: _T | None = None) -> _T:
        self._asked.add(key)
        for other in self._spellings.get(_letters(key), ()):
            if other != key:
                raise InvalidError(f"the key {other[:40]!a} resembles {key!r}, so it is ambiguous")
        if key not in self._values and default is None:
            raise InvalidError(f"the key {key!r} is missing")
        return _as(self._values.get(key, default), kind, key)

    def number(self, key: str, most: int = 2**64 - 1) -> int:
        value = self.get(key, int)
        if not 0 <= value <= most:
            raise InvalidError(f"{key!r} is out of range: it is 0 to {most}")
        return value

    def hex(self, key: str, size: int | None = None) -> bytes:
        return self._unhex(key, self.get(key, str), size)

    def hexes(self, key: str) -> list[bytes]:
        """Reads a list that may be absent."""
        return [self._unhex(key, _as(item, str, key), None) for item in self.get(key, list, [])]

    @staticmethod
    def _unhex(key: str, digits: str, size: int | None) -> bytes:
        if len(digits) % 2 or not re.fullmatch("[0-9a-fA-F]*", digits):
            raise InvalidError(f"{key!r} is not pairs of hex digits")
        if size is not None and len(digits) != 2 * size:
            raise InvalidError(f"{key!r} has {len(digits)} hex digits, not {2 * size}")
        return bytes.fromhex(digits)

    def numbers(self, key: str) -> list[int]:
        return [_as(item, int, key) for item in self.get(key, list)]

    def child(self, key: str) -> Fields:
        return Fields(self.get(key, dict), repr(key))

    def children(self, key: str) -> list[Fields]:
        return [Fields(item, f"an item of {key!r}") for item in self.get(key, list)]

    def refuse_unread(self) -> None:
        for key in sorted(self._values.keys() - self._asked):
            raise InvalidError(f"unknown key {key[:40]!a}: correct its spelling or remove it")


def _as(value: object, kind: type[_T], key: str) -> _T:
    if not isinstance(value, kind) or type(value) is not kind:  # True is an int too
        raise InvalidError(f"{key!r} takes {_KINDS.get(kind, 'an object')}")
    return value


def _letters(key: str) -> str:
    """Drops what some parsers ignore in a key, and what follows a NUL, where others end it."""
    return "".join(filter(str.isalnum, key.partition("\0")[0])).upper().casefold()


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    values: dict[str, object] = {}
    for key, value in pairs:
        if key in values:
            raise InvalidError(f"the key {key[:40]!a} appears twice, so it is ambiguous")
        values[key] = value
    return values


def _refuse_constant(name: str) -> NoReturn:
    raise InvalidError(f"{name} is not JSON")


def _check_depth(value: object, depth: int) -> None:
    if depth > _MAX_DEPTH:
        raise InvalidError(f"it is nested more than {_MAX_DEPTH} deep")
    if isinstance(value, (dict, list)):
        for item in value.values() if isinstance(value, dict) else value:
            _check_depth(item, depth + 1)
