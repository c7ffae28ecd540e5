"""HTTP/1.1 to one replica, bounded in time and size whatever the replica sends.

The standard client's timeout is for each read, so a replica that trickles could hold it for
ever. Only its parser is used here. Redirects are not followed.
"""

from __future__ import annotations

import http.client
import io
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast
from urllib.parse import urlsplit

from . import _tls
from ._cluster import Cluster
from ._errors import InvalidError, MibError, UntrustedError, quote

_MAX_ERROR_BODY = 4 << 10
_MAX_FRAMING = 64 << 10
_PIECE = 256 << 10
_MAX_IDLE = 8
_IDLE_SECONDS = 30.0
_POLL_SECONDS = 0.25  # how soon a request notices that the client was closed
# These must move within each patience after the first, so a large answer gets its time.
_BYTES_PER_PATIENCE = 4 << 20


class NetworkError(MibError):
    """The connection failed."""


class StalledError(NetworkError):
    """The replica took longer than its patience."""


@dataclass
class Watch:
    """The time that one request has left."""

    patience: float
    deadline: float
    hard_deadline: float
    closed: threading.Event
    sent: bool = False  # whether any of the request may have arrived

    def left(self) -> float:
        left = min(self.deadline, self.hard_deadline) - time.monotonic()
        if left <= 0 or self.closed.is_set():
            raise StalledError(f"stalled for over {self.patience:g} s")
        return left

    def move(self, connection: socket.socket, transfer: Callable[[], int]) -> int:
        while True:
            connection.settimeout(min(self.left(), _POLL_SECONDS))
            try:
                moved = transfer()
            except TimeoutError:
                continue
            self.deadline += self.patience * moved / _BYTES_PER_PATIENCE
            return moved


@dataclass(frozen=True)
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes
    proven: bool  # it is from the replica that was called


@dataclass
class _Connection:
    socket: socket.socket
    proven: bool
    idle_since: float = 0.0

    def usable(self) -> bool:
        with selectors.DefaultSelector() as selector:
            selector.register(self.socket, selectors.EVENT_READ)
            return not selector.select(0) and time.monotonic() - self.idle_since < _IDLE_SECONDS


class _Incoming(io.RawIOBase):
    """Stands for the socket under http.client's parser."""

    def __init__(self, connection: socket.socket, watch: Watch, budget: int) -> None:
        self._connection, self._watch, self._budget = connection, watch, budget

    def makefile(self, mode: str) -> io.BufferedReader:
        return io.BufferedReader(self)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:  # Python 3.11 has no name for a writable buffer
        size = self._watch.move(self._connection, lambda: self._connection.recv_into(buffer))
        self._budget -= size
        if self._budget < 0:
            raise InvalidError("the answer is too long")
        return size


class Endpoint:
    """One replica's client API, with its idle connections."""

    def __init__(self, cluster: Cluster, replica: int, token: str | None) -> None:
        self._url = urlsplit(cluster.members[replica].url)
        self._host, self._token = self._url.hostname or "", token
        self._trust = _tls.Trust.of(cluster, replica)
        secure = self._url.scheme == "https"
        self._tls = _tls.context_for(self._trust.authorities) if secure else None
        self._server_name = self._trust.server_name or self._host
        self._idle: list[_Connection] = []
        self._closed = False  # requests that began before may still bring connections back
        self._lock = threading.Lock()

    def exchange(
        self, path: str, body: bytes | None, limit: int, watch: Watch, *, secret: bool = False
    ) -> Answer:
        """Gets, or posts a body. A secret one goes only to a server that proves who it is."""
        try:
            connection = self._reuse() or self._connect(watch)
            reusable = False
            try:
                if secret and not connection.proven:
                    raise UntrustedError("the certificate does not name the replica's own host")
                self._send(connection.socket, path, body, watch)
                answer, reusable = _receive(connection, limit, watch)
                return answer
            finally:
                self._release(connection, reusable, watch.closed)
        except ssl.SSLCertVerificationError as error:
            cause = quote(error.verify_message)
            raise UntrustedError(f"untrusted TLS certificate ({cause}): {_tls.REMEDY}") from None
        except TimeoutError:
            raise StalledError(f"stalled for over {watch.patience:g} s") from None
        except (OSError, http.client.HTTPException, ValueError, OverflowError) as error:
            raise NetworkError(quote(error)) from None

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._idle:
                self._idle.pop().socket.close()

    def _reuse(self) -> _Connection | None:
        with self._lock:
            while self._idle:
                if (connection := self._idle.pop()).usable():
                    return connection
                connection.socket.close()
        return None

    def _release(self, connection: _Connection, reusable: bool, closed: threading.Event) -> None:
        with self._lock:
            if reusable and len(self._idle) < _MAX_IDLE and not (self._closed or closed.is_set()):
                connection.idle_since = time.monotonic()
                self._idle.append(connection)
            else:
                connection.socket.close()

    def _connect(self, watch: Watch) -> _Connection:
        if not self._host:
            raise NetworkError("its card has no usable api")
        port = self._url.port or (443 if self._tls else 80)
        connection = socket.create_connection((self._host, port), watch.left())
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls is None:  # which only cluster.toml can choose
                return _Connection(connection, proven=True)
            connection.settimeout(watch.left())
            connection = self._tls.wrap_socket(connection, server_hostname=self._server_name)
            return _Connection(connection, _tls.identifies(connection, self._trust, self._host))
        except BaseException:
            connection.close()
            raise

    def _send(self, connection: socket.socket, path: str, body: bytes | None, watch: Watch) -> None:
        method = "GET" if body is None else "POST"
        lines = [f"{method} {self._url.path}{path} HTTP/1.1", f"Host: {self._url.netloc}"]
        if self._token:
            lines.append(f"Authorization: Bearer {self._token}")
        if body is not None:
            lines.append(f"Content-Length: {len(body)}")
            lines.append("Content-Type: application/octet-stream")
            lines.append("Accept: application/vnd.mib.positions.v1")
        rest = memoryview("\r\n".join([*lines, "", ""]).encode() + (body or b""))
        watch.sent = True
        while rest:
            rest = rest[watch.move(connection, lambda: connection.send(rest[:_PIECE])) :]


def _receive(connection: _Connection, limit: int, watch: Watch) -> tuple[Answer, bool]:
    incoming = _Incoming(connection.socket, watch, 2 * limit + _MAX_FRAMING)
    with http.client.HTTPResponse(cast(socket.socket, incoming)) as response:
        response.begin()
        if response.status != http.client.OK:
            limit = _MAX_ERROR_BODY
        body = bytearray()
        while len(body) <= limit and (piece := response.read1(_PIECE)):
            body += piece
        if response.status == http.client.OK and len(body) > limit:
            raise InvalidError(f"the answer is longer than {limit} bytes")
        if response.status == http.client.OK and response.length:
            raise NetworkError("the answer was cut short")
        answer = Answer(response.status, response.headers, bytes(body), connection.proven)
        return answer, len(body) <= limit and not response.will_close
