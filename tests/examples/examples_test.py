"""Runs the programs of tools/examples as a user would."""

import os
import re
import signal
import subprocess
import unittest
from pathlib import Path

from scripts import BUILD, ScriptTest

DEMO = BUILD / "bin/modstore-demo"
TEXT = "Café, CAFÉ; the naïve tea\nthe Δρόμος 42\n"
TEXT_TOTALS = (8, 6, 1)


def numbers(pattern: str, text: str) -> tuple[int, ...]:
    match = re.search(pattern, text)
    assert match, f"no {pattern!r} in:\n{text}"
    return tuple(int(group) for group in match.groups())


def totals(output: str) -> tuple[int, ...]:
    return numbers(r"In the pool +words: (\d+), distinct: (\d+), files: (\d+)", output)


class Demo(ScriptTest):
    def setUp(self) -> None:
        super().setUp()
        self.temporary = self.scratch / "temporary"
        self.temporary.mkdir()

    def tearDown(self) -> None:
        self.assertEqual(list(self.temporary.iterdir()), [], "the demo left files behind")

    def write(self, name: str, content: bytes) -> Path:
        path = self.scratch / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    def demo(self, *paths: str | Path) -> subprocess.CompletedProcess[str]:
        return self.attempt(DEMO, *paths, TMPDIR=str(self.temporary))

    def index(self, *paths: str | Path) -> str:
        """Runs the demo, and checks that the kill came part way."""
        output = self.output_of(DEMO, *paths, TMPDIR=str(self.temporary))
        (acknowledged,) = numbers(r"SIGKILL after (\d+)", output)
        indexed, queued = numbers(r"an unclean shutdown, with (\d+) passages indexed and (\d+) queued", output)
        self.assertGreaterEqual(indexed, acknowledged)
        self.assertGreater(acknowledged, 0)
        self.assertGreater(queued, 0)
        return output

    def test_the_licences_are_counted_with_one_ordering_point_a_commit(self) -> None:
        files = {path.resolve() for path in Path("/usr/share/common-licenses").iterdir()}
        words = [word for file in files for word in re.findall(r"[^\W_]+", file.read_text("utf-8").lower())]
        output = self.index()
        self.assertEqual(totals(output), (len(words), len(set(words)), len(files)))
        transactions, commits, points = numbers(
            r"Second run.*\n +transactions: (\d+), commits: (\d+), ordering points: (\d+)", output
        )
        self.assertEqual(points, commits)
        self.assertGreater(transactions, 10 * commits)

    def test_the_kill_comes_part_way_however_short_the_text(self) -> None:
        for words in (2, 3, 16, 17, 300):
            with self.subTest(words=words):
                self.assertEqual(totals(self.index(self.write("short", b"a " * words))), (words, 1, 1))

    def test_encodings_and_line_ends_do_not_change_the_count(self) -> None:
        marked = "\ufeff" + TEXT.replace("\n", "\r\n").rstrip()
        for content in [TEXT.encode(), *map(marked.encode, ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le"))]:
            with self.subTest(content=content):
                output = self.index(self.write("text", content))
                self.assertEqual(totals(output), TEXT_TOTALS)
                self.assertIn("café 2", output)

    def test_what_is_not_text_is_skipped_by_name(self) -> None:
        self.write("tree/deep/text", TEXT.encode())
        self.write("tree/empty", b"")
        self.write("tree/binary\x1b[31m", b"ab\0cd")
        self.write("tree/latin", "café au lait".encode("latin-1"))
        os.mkfifo(self.scratch / "tree/pipe")
        (self.scratch / "tree/loop").symlink_to(".")
        (self.scratch / "tree/dangling").symlink_to("nowhere")
        result = self.demo("tree", "tree/deep/text")
        self.assertEqual(totals(result.stdout), TEXT_TOTALS)
        self.assertEqual(re.findall(r"skipping '.*/(.*)'", result.stderr), ["binary?[31m", "latin"])

    def test_a_huge_word_is_one_word(self) -> None:
        self.assertEqual(totals(self.index(self.write("huge", b"x" * 1_000_000 + b" y"))), (2, 2, 1))

    def test_input_that_cannot_be_used_is_an_error_that_names_the_cause(self) -> None:
        os.mkfifo(self.scratch / "pipe")
        self.write("empty", b"")
        os.truncate(self.write("vast", b""), 1 << 30)
        causes = {
            "missing": "'missing': No such file",
            "pipe": "'pipe' is neither a file nor a directory",
            "empty": "fewer than two words",
            "vast": "limit of 256 MiB",
        }
        for path, cause in causes.items():
            with self.subTest(path=path):
                result = self.demo(path)
                self.assertEqual((result.returncode, result.stdout), (1, ""))
                self.assertIn(cause, result.stderr)

    def test_a_closed_pipe_leaves_nothing_behind(self) -> None:
        reading, writing = os.pipe()
        os.close(reading)
        environment = os.environ | {"TMPDIR": str(self.temporary)}
        result = subprocess.run([DEMO], stdout=writing, stderr=subprocess.PIPE, env=environment, check=False)
        os.close(writing)
        self.assertEqual((result.returncode, result.stderr), (-signal.SIGPIPE, b""))


class JobQueue(ScriptTest):
    def test_each_job_is_done_once_or_given_up(self) -> None:
        command = [BUILD / "bin/modstore-job-queue", self.scratch / "jobs.pool"]
        work = [*command, "work", "1", "1000"]
        jobs = [f"job{number}" for number in range(50)]
        self.output_of(*command, "add", *jobs[:25], "crash", "fail")
        workers = [subprocess.Popen(work, stdout=subprocess.PIPE, text=True) for _ in range(3)]
        self.output_of(*command, "add", *jobs[25:])
        lines = {line for worker in workers for line in worker.communicate(timeout=120)[0].splitlines()}
        lines.update(self.output_of(*work).splitlines())
        self.assertEqual(sorted(worker.returncode for worker in workers), [0, 0, 3])
        done = {line.split()[1].rstrip(",") for line in lines if line.startswith("done:")}
        self.assertEqual(done, {*jobs, "crash"})
        self.assertIn("done: crash, attempt 2", lines)
        self.assertEqual({line for line in lines if "fail" in line}, {f"failed: fail, attempt {n}" for n in (1, 2, 3)})


class AsioLoop(ScriptTest):
    program = BUILD / "bin/modstore-asio-example"

    def test_orders_share_commits_and_are_kept(self) -> None:
        for run in (1, 2):
            output = self.output_of(self.program, "shop.pool")
            confirmed, commits, kept = numbers(r"confirmed: (\d+), commits: (\d+), orders in the pool: (\d+)", output)
            self.assertEqual((confirmed, kept), (100, 100 * run))
            self.assertLess(commits, 10)


if __name__ == "__main__":
    unittest.main()
