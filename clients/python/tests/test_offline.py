"""What needs no replica: hashes, the published vectors, and files."""

import json
import os
import random
import subprocess
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import mib
from mib import _blake3, _hash, _merkle, _token

VECTORS = Path(__file__).resolve().parents[2] / "vectors"
CLUSTER = mib.Cluster.load(VECTORS)
CASES = json.loads((VECTORS / "receipts.json").read_text())["cases"]


class Hashes(unittest.TestCase):
    def test_every_mode_agrees_with_b3sum(self) -> None:
        sizes = [0, 1, 63, 64, 65, 1023, 1024, 1025, 2048, 2049, 3072, 3073, 4097, 8193, 31744]
        inputs = [random.Random(size).randbytes(size) for size in sizes]
        key, context = bytes(range(32)), "a context"
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder, str(size)) for size in sizes]
            for file, data in zip(files, inputs):
                file.write_bytes(data)
            for flags, k, c in [
                ((), None, None),
                (("--keyed",), key, None),
                (("--derive-key", context), None, context),
            ]:
                command = ["b3sum", "--no-names", *flags, *map(str, files)]
                want = subprocess.check_output(command, input=k or b"").decode().split()
                for digest in (_blake3.digest, _hash.digest):  # the second may be the package's
                    self.assertEqual([digest(d, key=k, context=c).hex() for d in inputs], want)

    def test_a_proof_holds_for_its_own_position_only(self) -> None:
        for count in range(1, 10):
            leaves = [mib.tx_id(bytes([i])) for i in range(count)]
            tree = _merkle.Tree(leaves)
            for i, leaf in enumerate(leaves):
                proof = tree.proof(i)
                holds = [_merkle.proves(tree.root, leaf, at, count, proof) for at in range(-1, 17)]
                self.assertEqual(holds, [at == i for at in range(-1, 17)])


class Receipts(unittest.TestCase):
    def test_the_published_vectors(self) -> None:
        self.assertEqual({case["valid"] for case in CASES}, {True, False})
        for case in CASES:
            with self.subTest(case["name"]):
                tx = bytes.fromhex(case["tx"]) if "tx" in case else None
                if case["valid"]:
                    mib.Receipt.parse(case["receipt"]).verify(CLUSTER, tx)
                else:
                    with self.assertRaises(mib.InvalidError):
                        mib.Receipt.parse(case["receipt"]).verify(CLUSTER, tx)

    def test_the_json_is_that_of_the_api(self) -> None:
        text = CASES[4]["receipt"]
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"):
            self.assertEqual(mib.Receipt.parse(text.encode(encoding)).to_json(), text)

    def test_damage_is_refused_or_changes_nothing(self) -> None:
        text, chance = CASES[4]["receipt"].encode(), random.Random(1)
        for _ in range(1000):
            at = chance.randrange(len(text))
            insert = bytes(chance.choices(b'0123af-.e"{}[],: \\\0\xff', k=chance.randrange(3)))
            try:
                receipt = mib.Receipt.parse(text[:at] + insert + text[at + chance.randrange(3) :])
                receipt.verify(CLUSTER)
            except mib.InvalidError:
                continue
            self.assertEqual(receipt, mib.Receipt.parse(text))


class Files(unittest.TestCase):
    def test_a_cluster_file_as_editors_save_it(self) -> None:
        text = (VECTORS / "cluster.toml").read_text()
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32-be"):
            self.assertEqual(
                mib.Cluster.parse(text.replace("\n", "\r\n").encode(encoding)), CLUSTER
            )

    def test_a_changed_cluster_file_is_refused(self) -> None:
        text = (VECTORS / "cluster.toml").read_text()
        for old, new, cause in [
            ("\nf = 2", "\nf = 1", "id does not match"),
            (CLUSTER.members[3].signing_key.hex(), "11" * 32, "id does not match"),
            ("\nn = 11", "\nn = 12", "do not fit"),
            ("\nn = 11", '\nn = "11"', "takes a whole number"),
            ("version = 1", "version = 1000", "upgrade"),
            ("version = 1", "version = 1\nspi_ca = ''", "unknown key 'spi_ca'"),
            ("version = 1", "version =", "line 3"),
            ("https://replica-1.", "https://replica-0.", "the same api"),
            ("https://replica-1.", "file://replica-1.", "not a URL"),
        ]:
            with self.assertRaisesRegex(mib.ConfigError, cause):
                mib.Cluster.parse(text.replace(old, new, 1))

    def test_tokens(self) -> None:
        reader, writer = "r" * 16, "w" * 16
        with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, MIB_TOKEN=""):
            cluster, file = Path(folder, "cluster.toml"), Path(folder, "client.token")
            self.assertEqual(_token.load(cluster), [])
            file.write_text(f"# two\r\n{reader} access=read\r\n{writer} # ours\r\n", "utf-16")
            self.assertEqual(_token.load(cluster), [writer, reader])
            file.write_text(f"{writer} {reader}")
            with self.assertRaises(mib.ConfigError) as raised:
                _token.load(cluster)
            self.assertNotIn(writer, str(raised.exception))
            os.environ["MIB_TOKEN"] = reader
            self.assertEqual(_token.load(cluster), [reader])

    def test_the_package_declares_its_types(self) -> None:
        self.assertTrue(Path(mib.__file__).with_name("py.typed").exists())
