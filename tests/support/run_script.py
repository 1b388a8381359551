"""Runs the unittest cases of a script for ctest: run_script.py SCRIPT [CASE...].

unittest exits with 0 after a skip, and when it finds no test. Here neither is a pass.
"""

import importlib
import sys
import unittest
from pathlib import Path

PASSED = 0
FAILED = 1
SKIPPED = 77


def run(script: Path, cases: list[str]) -> int:
    """Returns the exit status. A failure outweighs a skip, and a skip outweighs any number of passes."""
    sys.path.insert(0, str(script.parent))
    module = importlib.import_module(script.stem)
    result = unittest.main(module, argv=[script.name, *cases], exit=False).result
    for test, reason in result.skipped:
        print(f"skipped: {test}: {reason}", file=sys.stderr)
    if not result.wasSuccessful():
        return FAILED
    if result.skipped:
        return SKIPPED
    return PASSED if result.testsRun else FAILED


if __name__ == "__main__":
    sys.exit(run(Path(sys.argv[1]), sys.argv[2:]))
