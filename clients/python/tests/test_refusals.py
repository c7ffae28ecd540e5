"""How an answer other than 200 is read."""

import http.client
import json
import unittest

from mib._http import Answer
from mib._session import refusal


class RetryAfterTest(unittest.TestCase):
    def test_only_a_joining_member_is_asked_again_sooner_than_it_says(self) -> None:
        headers = http.client.HTTPMessage()
        headers["Retry-After"] = "1"
        for code, wait in (("not_member", 0), ("busy", 1)):
            body = json.dumps({"error": "no", "code": code}).encode()
            refused = refusal(Answer(503, headers, body, True), "/v1/txs")
            self.assertEqual(refused.retry_after, wait)
