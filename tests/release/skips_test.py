"""What ctest hears from a script that does not reach its case."""

import shutil
import sys
import unittest

from scripts import SOURCE, ScriptTest

RUNNER = "tests/support/run_script.py"
SAMPLE = """
import unittest

class Passes(unittest.TestCase):
    def test(self): pass

class Skips(unittest.TestCase):
    def test(self): self.skipTest("out of reach")

class Fails(unittest.TestCase):
    def test(self): self.fail()

class Empty(unittest.TestCase):
    pass
"""


class Skips(ScriptTest):
    def test_a_failure_outweighs_a_skip_and_a_skip_a_pass(self) -> None:
        script = self.scratch / "sample.py"
        script.write_text(SAMPLE, "utf-8")
        for cases, status in {"Passes": 0, "Passes Skips": 77, "Skips Fails": 1, "Empty": 1, "Absent": 1}.items():
            with self.subTest(cases):
                result = self.attempt(sys.executable, SOURCE / RUNNER, script, *cases.split())
                self.assertEqual(result.returncode, status, result.stderr)

    def test_the_guard_skips_in_sources_without_history(self) -> None:
        for folder in ("release", "support"):
            shutil.copytree(SOURCE / "tests" / folder, self.scratch / "tests" / folder)
        script = "tests/release/release_test.py"
        isolated = {"PYTHONPATH": "tests/support", "GIT_CEILING_DIRECTORIES": str(self.scratch.parent)}
        result = self.attempt(sys.executable, RUNNER, script, **isolated)
        self.assertEqual(result.returncode, 77, result.stderr)
        self.assertIn("skipped: ", result.stderr)


if __name__ == "__main__":
    unittest.main()
