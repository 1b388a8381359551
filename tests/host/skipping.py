"""Runs a script's tests so that ctest can tell a skip from a pass."""

import sys
import unittest


def main() -> None:
    result = unittest.main(exit=False).result
    if not result.wasSuccessful():
        sys.exit(1)
    for _, reason in result.skipped:
        print(f"skipped: {reason}", file=sys.stderr)
    sys.exit(77 if result.skipped else 0)
