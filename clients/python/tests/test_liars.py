"""Against real replicas, of which some speak through a server that changes their answers."""

import contextlib
import json
import time
import unittest
from collections.abc import Callable, Iterator

from support import PATIENCE, N, Replicas, Tamper, asking_first, in_front_of, reply, with_urls

import mib


def changing(route: str, change: Callable[[bytes], bytes]) -> Tamper:
    def tamper(path: str, status: int, body: bytes) -> Iterator[bytes]:
        yield reply(status, change(body) if route in path and status == 200 else body)

    return tamper


def refusing(route: str, refusal: int, code: str = "") -> Tamper:
    def tamper(path: str, status: int, body: bytes) -> Iterator[bytes]:
        error = json.dumps({"error": "no \x1b[2J", "code": code}).encode()
        yield reply(refusal, error) if route in path else reply(status, body)

    return tamper


def setting(route: str, **values: object) -> Tamper:
    return changing(route, lambda body: json.dumps({**json.loads(body), **values}).encode())


def flip_last(body: bytes) -> bytes:
    return body[:-1] + bytes([body[-1] ^ 1])


def trickling(path: str, status: int, body: bytes) -> Iterator[bytes]:
    yield b"HTTP/1.1 200 OK\r\nSlow: "
    while True:
        time.sleep(0.02)
        yield b"."


def endless(path: str, status: int, body: bytes) -> Iterator[bytes]:
    yield b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n-1\r\n"
    while True:
        yield bytes(1 << 16)


LIES: dict[str, Tamper] = {
    "swapped positions": changing("/v1/txs", lambda body: body[16:] + body[:16]),
    "one position for all": changing("/v1/txs", lambda body: body[:16] * (len(body) // 16)),
    "too few positions": changing("/v1/txs", lambda body: body[16:]),
    "forged IDs": changing("/ids", flip_last),
    "a forged transaction": changing("/body", flip_last),
    "a short body": changing("/body", lambda body: body[:-1]),
    "a forged receipt": setting("/receipt", id="00" * 32),
    "no certificate": setting("?wait", certificate=[]),
    "a block that is not there": setting("/status", certified=10**9),
    "an empty log": setting("/status", certified=0, height=0),
    "a pruned log": setting("/status", first_index=10**9),
    "another cluster": setting("/status", cluster="00" * 32),
    "no JSON": changing("/v1/", lambda body: b"[" * 5000),
    "unauthorized": refusing("/v1/", 401),
    "rejected": refusing("/v1/txs", 400),
    "pruned": refusing("/v1/blocks", 404, "pruned"),
    "a redirect": refusing("/v1/", 307),
    "trickling": trickling,
    "endless": endless,
}


class Liars(unittest.TestCase):
    replicas: Replicas

    @classmethod
    def setUpClass(cls) -> None:
        cls.replicas = cls.enterClassContext(Replicas())

    @contextlib.contextmanager
    def client(self, tamper: Tamper, liars: int, timeout: float = PATIENCE) -> Iterator[mib.Client]:
        cluster = self.replicas.cluster
        with contextlib.ExitStack() as stack:
            fronts = [in_front_of(member.url, tamper) for member in cluster.members[:liars]]
            cluster = with_urls(cluster, {i: stack.enter_context(f) for i, f in enumerate(fronts)})
            yield stack.enter_context(mib.Client(cluster, timeout=timeout, stall_timeout=0.5))

    def test_one_liar_costs_only_time(self) -> None:
        log: dict[int, bytes] = {}
        for name, tamper in LIES.items():
            with self.subTest(name):
                for count in (2, 8):  # proved by their receipts, and by their block's IDs
                    txs = [f"{name} {count} {i}".encode() for i in range(count)]
                    with self.client(tamper, liars=1) as client:
                        for tx, receipt in zip(txs, asking_first(client, 0).submit_batch(txs)):
                            receipt.verify(client.cluster, tx)
                            log[receipt.index] = tx
                start = max(log) - 9
                with self.client(tamper, liars=1) as client:
                    self.assertEqual(client.oldest(), 0)
                    entries = asking_first(client, 0).follow(start)
                    for index, entry in zip(range(start, start + 10), entries):
                        self.assertEqual((entry.index, entry.tx), (index, log[index]))

    def test_with_only_liars_nothing_false_is_returned(self) -> None:
        with self.client(changing("/body", flip_last), liars=0) as client:
            index = client.submit(b"true").index
        with self.client(changing("/body", flip_last), liars=N, timeout=1) as client:
            self.assertRaises(mib.UnavailableError, list, client.read(index))

    def test_enough_refusals_end_a_call_and_print_safely(self) -> None:
        with self.client(refusing("/v1/txs", 400), liars=N) as client:
            self.assertRaisesRegex(mib.RejectedError, r"no \\x1b", client.submit, b"refused")

    def test_a_retry_keeps_the_start_of_its_first_try(self) -> None:
        paths = []

        def tamper(path: str, status: int, body: bytes) -> Iterator[bytes]:
            if "/v1/txs" not in path:
                yield reply(status, body)
                return
            paths.append(path)
            if len(paths) == 1:  # the answer is lost, and the client learns of a longer log
                client.length()
            else:
                yield reply(409, b'{"error":"too old"}')

        with self.client(tamper, liars=N) as client:
            self.assertRaises(mib.TooOldError, client.submit, b"in doubt")
        self.assertEqual(len(set(paths)), 1)

    def test_replicas_that_cannot_keep_an_order_are_sent_nothing(self) -> None:
        with self.client(setting("/status", features=[]), liars=N) as client:
            self.assertRaises(mib.UnsupportedError, client.submit_ordered, [b"unsent"])
            self.assertRaises(mib.NotFoundError, client.find, mib.tx_id(b"unsent"))
