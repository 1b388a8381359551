"""What the tests that are Python scripts share: where the build is, a scratch directory, and running programs."""

import os
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("MODSTORE_BUILD_DIR", SOURCE / "build/release"))
CMAKE = os.environ.get("MODSTORE_CMAKE", "cmake")
CXX = os.environ.get("MODSTORE_CXX", "clang++-19")
GCC = shutil.which("gcc-12") or "gcc"

STRICT_C99 = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
C_API_IN_BUILD = [f"-I{SOURCE}/engine/c", f"-L{BUILD}/lib", f"-Wl,-rpath,{BUILD}/lib", "-lmodstore"]


class ScriptTest(unittest.TestCase):
    """Gives each test a new directory, `scratch`, in which its programs run."""

    def setUp(self) -> None:
        self.scratch = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="modstore-test-"))).resolve()

    def attempt(self, *command: str | Path, **environment: str) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            command,
            cwd=self.scratch,
            env=os.environ | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            check=False,
        )

    def output_of(self, *command: str | Path, **environment: str) -> str:
        """Runs a command that must succeed."""
        result = self.attempt(*command, **environment)
        if result.returncode != 0:
            self.fail(f"{' '.join(map(str, command))} ended with {result.returncode}\n{result.stdout}{result.stderr}")
        return result.stdout
