"""Against real replicas, with TLS and a token."""

import dataclasses
import itertools
import unittest
from concurrent.futures import ThreadPoolExecutor

from support import PATIENCE, N, Replicas, asking_first, run_mib, wait_for, with_urls

import mib


class RealReplicas(unittest.TestCase):
    replicas: Replicas

    @classmethod
    def setUpClass(cls) -> None:
        cls.replicas = cls.enterClassContext(Replicas("--listen", "0.0.0.0"))

    def setUp(self) -> None:
        self.client = self.enterContext(mib.Client.open(self.replicas.dir, timeout=PATIENCE))
        self.token = (self.replicas.dir / "client.token").read_text()

    def txs(self, count: int) -> list[bytes]:
        return [f"{self.id()} {i}".encode() for i in range(count)]

    def test_what_is_submitted_is_read_and_the_go_command_accepts_its_receipts(self) -> None:
        txs = [*self.txs(50), bytes(range(256)) * 100]
        receipts = [self.client.submit(txs[0]), *self.client.submit_batch(txs[1:])]
        log = {entry.index: entry.tx for entry in self.client.read()}
        self.assertEqual(list(log), list(range(self.client.length())))
        self.assertEqual([log[receipt.index] for receipt in receipts], txs)
        saved = "\n".join(receipt.to_json() for receipt in receipts)
        checked = run_mib("receipt", "--cluster", self.replicas.dir, "--check", "-", stdin=saved)
        self.assertEqual(checked.count("valid"), len(txs))
        self.assertEqual(self.client.receipt(receipts[7].index).id, mib.tx_id(txs[7]))
        self.assertEqual(self.client.find(receipts[7].id.hex()).index, receipts[7].index)
        self.assertEqual(len(list(self.client.read(self.client.tail(3)))), 3)

    def test_a_repeat_is_marked(self) -> None:
        first, again = (self.client.submit(self.txs(1)[0]) for _ in range(2))
        self.assertEqual((first.repeat, again.repeat, again.index), (False, True, first.index))

    def test_mistakes(self) -> None:
        before = self.client.length()
        self.assertRaises(mib.RejectedError, self.client.submit_batch, [b"unsent", b""])
        self.assertRaises(mib.RejectedError, self.client.submit, bytes(mib.MAX_TX_SIZE + 1))
        self.assertRaisesRegex(TypeError, "encode it", self.client.submit, "text")
        self.assertRaises(mib.NotFoundError, self.client.receipt, 10**9)
        self.assertRaises(mib.NotFoundError, self.client.find, mib.tx_id(b"unsent"))
        self.assertRaises(ValueError, self.client.read, -1)
        self.assertEqual(self.client.length(), before)
        with mib.Client(self.replicas.cluster, token="wrong" * 4) as stranger:
            self.assertRaises(mib.UnauthorizedError, stranger.submit, b"unsent")

    def test_a_certificate_must_be_the_called_replicas_own(self) -> None:
        cluster = self.replicas.cluster
        posing = with_urls(cluster, {1: cluster.members[0].url})
        with mib.Client(posing, token=self.token) as client:
            errors = [type(status.error) for status in client.status()]
        self.assertEqual(errors, [type(None), mib.UntrustedError, type(None), type(None)])
        for wrong in ({"api_ca": ""}, {"api_server_name": "other.invalid"}):
            with mib.Client(dataclasses.replace(cluster, **wrong), token=self.token) as client:
                self.assertRaises(mib.UntrustedError, client.length)

    def test_order_and_following_outlast_a_crash(self) -> None:
        txs, start = self.txs(90), self.client.length()
        with ThreadPoolExecutor() as pool, self.client:
            followed = pool.submit(lambda: list(itertools.islice(self.client.follow(start), 90)))
            sequence = mib.Sequence(self.client)
            receipts = sequence.submit(txs[:30])
            self.replicas.kill(2)
            self.addCleanup(self.replicas.start, 2)
            asking_first(self.client, 2)
            receipts += sequence.submit(txs[30:])
            self.assertEqual([r.index for r in receipts], list(range(start, start + len(txs))))
            self.assertEqual([entry.tx for entry in followed.result(PATIENCE)], txs)
            self.assertTrue(sequence.submit(txs[:1])[0].repeat)

    def test_an_order_that_cannot_hold_is_an_error(self) -> None:
        first, second, third = self.txs(3)
        self.client.submit(second)
        sequence = mib.Sequence(self.client)
        with self.assertRaisesRegex(mib.OutOfOrderError, "in the log already") as raised:
            sequence.submit([first, second])
        self.assertEqual([r.id for r in raised.exception.receipts], [mib.tx_id(first)])
        self.assertRaisesRegex(mib.OutOfOrderError, "earlier failure", sequence.submit, [third])

    def test_a_private_transaction_goes_to_no_other_replica(self) -> None:
        sent, kept = self.txs(2)
        with mib.Client.open(self.replicas.dir, private_to=N - 1, timeout=PATIENCE) as client:
            client.submit(sent).verify(client.cluster, sent)
        self.replicas.kill(N - 1)
        self.addCleanup(self.replicas.start, N - 1)
        with mib.Client.open(self.replicas.dir, private_to=N - 1, timeout=0.5) as client:
            self.assertRaises(mib.UnavailableError, client.submit, kept)
        self.assertRaises(mib.NotFoundError, self.client.find, mib.tx_id(kept))

    def test_closing_ends_a_follower(self) -> None:
        with ThreadPoolExecutor() as pool:
            follower = pool.submit(lambda: list(self.client.follow(10**9)))
            wait_for(follower.running)
            self.client.close()
            self.assertIsInstance(follower.exception(PATIENCE), mib.ClosedError)
