"""Changes of members, and the cluster files that mib genesis and mib member refresh write."""

import json
import shutil
import tempfile
import unittest
from pathlib import Path

from support import PATIENCE, N, Replicas, free_base_port, run_mib, wait_for

import mib
from mib import _token


class Members(unittest.TestCase):
    def test_a_client_follows_a_change(self) -> None:
        with Replicas() as replicas, mib.Client.open(replicas.dir, timeout=PATIENCE) as client:
            first, newcomer = replicas.cluster, replicas.dir / f"replica-{N}"
            before = client.submit(b"before")
            run_mib("keygen", "--dir", newcomer, "--address", f"127.0.0.1:{free_base_port()}")
            shutil.copy(replicas.dir / "cluster.toml", newcomer)
            replicas.start(N)
            founders = [replicas.dir / f"replica-{i}" for i in range(N)]
            replace = ("--replace", f"3={newcomer / 'card.toml'}")
            proposed = run_mib("member", "propose", "--json", "--dir", founders[0], *replace)
            for founder in founders[1:3]:
                run_mib("member", "approve", "--dir", founder, json.loads(proposed)["change"])
            wait_for(lambda: client.length() and client.cluster.generation)

            receipts = [before, client.submit(b"after"), *client.submit_batch([b"a", b"b", b"c"])]
            run_mib("member", "refresh", "--cluster", replicas.dir)
            refreshed = mib.Cluster.load(replicas.dir)
            self.assertEqual(refreshed.members, client.cluster.members)
            self.assertNotEqual(refreshed.members[3], first.members[3])
            self.assertEqual([len(r.successions) for r in receipts], [0, 1, 1, 1, 1])
            for receipt in receipts:
                mib.Receipt.parse(receipt.to_json()).verify(first)
                receipt.verify(refreshed)
            plain = {entry.tx for entry in client.read(0) if not entry.control}
            self.assertEqual(plain, {b"before", b"after", b"a", b"b", b"c"})

    def test_a_founded_cluster_gives_each_member_its_own_token(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            members = [Path(folder, str(i)) for i in range(N)]
            for member in members:  # beyond loopback, so with TLS and a token; none is started
                run_mib("keygen", "--dir", member, "--address", f"m{member.name}.invalid:7100")
            file, cards = Path(folder, "cluster.toml"), [m / "card.toml" for m in members]
            run_mib("genesis", "--protocol", "beat", "--out", file, *cards)
            cluster = mib.Cluster.load(file)
            tokens = [_token.load(member / "cluster.toml")[0] for member in members]
            sent = [_token.choose(cluster, i, tokens[:0:-1])[0] for i in range(N)]
            self.assertEqual(sent, [None, *tokens[1:]])
            mib.Client(cluster, token=" ".join(tokens)).close()
            with self.assertRaisesRegex(mib.ConfigError, "id does not match"):
                mib.Cluster.parse(file.read_text().replace("m1.invalid", "m9.invalid"))
