"""Runs unittest, and fails a run that leaks a socket, a file or a process.

A ResourceWarning comes from a finalizer, where Python only prints an exception.
"""

import gc
import sys
import unittest
import warnings

leaks: list[str] = []


def record(unraisable: "sys.UnraisableHookArgs") -> None:
    leaks.append(repr(unraisable.exc_value))


if __name__ == "__main__":
    sys.unraisablehook = record
    warnings.simplefilter("error", ResourceWarning)
    # Unless it is given an empty one, unittest puts its own filter in front.
    passed = unittest.main(module=None, exit=False, warnings="").result.wasSuccessful()
    gc.collect()
    for leak in leaks:
        print(f"FAILED in a finalizer: {leak}", file=sys.stderr)
    sys.exit(0 if passed and not leaks else 1)
