"""Real replicas on loopback, and stand-ins that misbehave in front of them."""

from __future__ import annotations

import contextlib
import dataclasses
import http.client
import os
import random
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import mib

PATIENCE = 120.0
N = 4  # of beat, with f = 1: the fewest processes


def run_mib(*args: str | Path, stdin: str = "") -> str:
    command: list[str | Path] = [os.environ["MIB_TEST_BINARY"], *args]
    return subprocess.check_output(command, input=stdin, text=True, timeout=PATIENCE)


def wait_for(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)


def free_base_port() -> int:
    while True:
        base = random.SystemRandom().randrange(20000, 30000)  # below the ephemeral ports
        with contextlib.suppress(OSError):
            for port in (*range(base, base + N), *range(base + 300, base + 300 + N)):
                for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                    with socket.socket(type=kind) as probe:
                        probe.bind(("127.0.0.1", port))
            return base


class Replicas:
    """A running cluster of processes."""

    def __init__(self, *flags: str) -> None:
        self._folder = tempfile.TemporaryDirectory()
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self.dir = Path(self._folder.name)
        shape = f"--protocol beat --n {N} --profile small --base-port {free_base_port()}"
        run_mib("init", "--dir", self.dir, *shape.split(), *flags)
        self.cluster = mib.Cluster.load(self.dir)
        for settings in self.dir.glob("*/replica.toml"):  # a wildcard only asks init for TLS
            settings.write_text(settings.read_text().replace("0.0.0.0", "127.0.0.1"))

    def __enter__(self) -> Replicas:
        try:
            self.start(*range(N))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill(*self._processes)
        self._folder.cleanup()

    def start(self, *replicas: int) -> None:
        for i in replicas:
            run = [os.environ["MIB_TEST_BINARY"], "run", "--log-level", "error", "--dir"]
            self._processes[i] = subprocess.Popen([*run, self.dir / f"replica-{i}"])
        with mib.Client.open(self.dir) as client:
            wait_for(lambda: all(status.ready for status in client.status()))

    def kill(self, *replicas: int) -> None:
        for i in replicas:
            process = self._processes.pop(i)
            process.kill()
            process.wait()


def with_urls(cluster: mib.Cluster, urls: dict[int, str]) -> mib.Cluster:
    members = (
        dataclasses.replace(m, url=urls.get(i, m.url)) for i, m in enumerate(cluster.members)
    )
    return dataclasses.replace(cluster, members=tuple(members))


def asking_first(client: mib.Client, replica: int) -> mib.Client:
    client._state.view.roster.preferred = replica
    return client


# Takes a request's path and the replica's true answer, and yields what is sent instead.
Tamper = Callable[[str, int, bytes], Iterator[bytes]]


def reply(status: int, body: bytes, *headers: str) -> bytes:
    lines = [f"HTTP/1.1 {status} -", f"Content-Length: {len(body)}", "Connection: close", *headers]
    return "\r\n".join([*lines, "", ""]).encode() + body


@contextlib.contextmanager
def in_front_of(url: str, tamper: Tamper) -> Iterator[str]:
    """Serves a replica's answers through tamper, and yields the URL of that server."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            with contextlib.closing(http.client.HTTPConnection(urlsplit(url).netloc)) as replica:
                with contextlib.suppress(OSError):
                    accept = {"Accept": self.headers.get("Accept", "*/*")}
                    replica.request(self.command, self.path, body or None, accept)
                    answer = replica.getresponse()
                    for piece in tamper(self.path, answer.status, answer.read()):
                        self.wfile.write(piece)

        do_POST = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
