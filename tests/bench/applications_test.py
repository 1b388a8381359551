"""Runs vacation and bfs as a user would, on pools and graph files of their own."""

import random
import re
import signal
import subprocess
import time
import unittest

from scripts import BUILD, ScriptTest

APP = [BUILD / "bin/modstore-bench", "app"]
MEDIA = {"file": [], "pmem": ["--pmem"]}
SEED = 6


class AppTest(ScriptTest):
    def setUp(self):
        super().setUp()
        print("seed", SEED)
        self.random = random.Random(SEED)

    def interrupt(self, arguments, ready, longest_wait):
        """Sends SIGKILL soon after the line that starts with `ready`. Returns that line, and whether it was in time."""
        with subprocess.Popen([*APP, *arguments], cwd=self.scratch, stdout=subprocess.PIPE, text=True) as process:
            line = next((line for line in process.stdout if line.startswith(ready)), "")
            time.sleep(self.random.uniform(0, longest_wait))
            process.kill()
        self.assertIn(process.returncode, (0, -signal.SIGKILL))
        return line, process.returncode != 0

    def assert_refused(self, arguments, cause):
        result = self.attempt(*APP, *arguments)
        self.assertEqual(result.returncode, 1)
        self.assertIn(cause, result.stderr)


class Vacation(AppTest):
    def audit(self, *arguments):
        output = self.output_of(*APP, "vacation", *arguments, "--tasks", "0")
        return tuple(map(int, re.search(r"audit passed: (\d+) items, (\d+) customers, (\d+) res", output).groups()))

    def test_the_audit_holds_after_every_kill(self):
        for medium, flags in MEDIA.items():
            with self.subTest(medium=medium):
                pool = [f"{medium}.pool", "--relations", "200", *flags]
                self.assertEqual(self.audit(*pool), (600, 200, 0))
                states = set()
                for life in range(300):  # On a busy machine, many kills come before the first commit.
                    run = ["vacation", *pool, "--tasks", str(10**9), "--seed", str(life)]
                    self.assertTrue(self.interrupt(run, "serving", 0.03)[1])
                    states.add(self.audit(*pool))
                    if len(states) == 20:
                        break
                self.assertEqual(len(states), 20)

    def test_the_audit_finds_stock_that_nobody_holds(self):
        self.audit("pool", "--relations", "10")
        self.output_of(BUILD / "bin/modstore", "put", "pool", "vacation.cars", "8 bytes.", "usedfreeall.cost")
        self.assert_refused(["vacation", "pool", "--tasks", "0"], "in use as often as customers hold it")


def depths_from(source, edges):
    neighbours = {}
    for start, end in edges:
        neighbours.setdefault(start, []).append(end)
    depths, order = {source: 0}, [source]
    for node in order:
        for neighbour in neighbours.get(node, []):
            if neighbour not in depths:
                depths[neighbour] = depths[node] + 1
                order.append(neighbour)
    return depths


class Bfs(AppTest):
    def edges(self, nodes):
        return [(1, 2), *((self.random.randint(1, nodes), self.random.randint(1, nodes)) for _ in range(3 * nodes))]

    def write_graph(self, edges, head="", line="{} {}\n"):
        (self.scratch / "graph").write_text(head + "".join(line.format(*edge) for edge in edges))

    def search(self, pool, *flags):
        self.output_of(*APP, "bfs", pool, "--graph", "graph", "--source", "1", "--depths", "depths", *flags)
        return dict(map(int, line.split()) for line in (self.scratch / "depths").read_text().splitlines())

    def test_every_form_of_graph_file_gives_the_depths_of_an_independent_search(self):
        edges = self.edges(100)
        both_ways = edges + [(end, start) for start, end in edges]
        matrix = f"%%MatrixMarket matrix coordinate real KIND\n% a comment\n100 100 {len(edges)}\n"
        forms = [
            ("# from to\n\n", "{}\t{}\r\n", [], edges),
            ("", "{},{},0.5\n", ["--undirected"], both_ways),
            (matrix.replace("KIND", "general"), "{} {} 1e3\n", [], edges),
            (matrix.replace("KIND", "symmetric"), "{} {} -1\n", [], both_ways),
        ]
        for number, (head, line, flags, meant) in enumerate(forms):
            with self.subTest(head=head, line=line):
                self.write_graph(edges, head, line)
                self.assertEqual(self.search(f"{number}.pool", "--pmem", *flags), depths_from(1, meant))

    def visited_before_a_kill(self, pool, flags):
        line, _ = self.interrupt(["bfs", pool, "--graph", "graph", "--source", "1", *flags], "searching", 0.005)
        return int(re.search(r"with (\d+) nodes visited", line)[1])

    def test_a_killed_search_resumes_and_ends_with_the_same_depths(self):
        for (medium, flags), nodes in zip(MEDIA.items(), (1_000, 20_000)):
            with self.subTest(medium=medium):
                edges = self.edges(nodes)
                self.write_graph(edges)
                expected = depths_from(1, edges)
                for pool in (f"{medium}-{attempt}" for attempt in range(20)):
                    starts = [self.visited_before_a_kill(pool, flags) for _ in range(8)]
                    self.assertEqual(starts, sorted(starts))
                    self.assertEqual(self.search(pool, *flags), expected)
                    if any(0 < start < len(expected) for start in starts):
                        break
                else:
                    self.fail("no kill came in the middle of a search")

    def test_a_generated_graph_is_labelled_and_its_pool_refuses_another(self):
        output = self.output_of(*APP, "bfs", "pool", "--pmem", "--scale", "0.001")
        self.assertIn("generated, 820 nodes, 9840 edges", output)
        self.assert_refused(["bfs", "pool", "--scale", "0.002"], "a search of another graph")

    def test_a_malformed_graph_is_refused_by_its_line_before_a_pool_is_made(self):
        banner = "%%MatrixMarket matrix coordinate pattern general\n"
        causes = {
            "": "graph: the graph has no edges",
            "1 2\n3\n": "graph:2: expected a second node id",
            "1 -2\n": "graph:1: expected a second node id",
            f"{2**64} 1\n": "graph:1: expected a node id",
            "1" * 70_000: "graph:1: the line is longer",
            "%%MatrixMarket matrix array real general\n": "graph:1: only a 'matrix coordinate'",
            banner + "2 3 1\n1 2\n": "graph:2: a graph's matrix is square",
            banner + "2 2 1\n1 3\n": "graph:3: an index is outside 1 to 2",
            banner + f"2 2 {10**15}\n1 2\n": "the file ends after 1 of",
        }
        for text, cause in causes.items():
            with self.subTest(cause=cause):
                (self.scratch / "graph").write_text(text)
                self.assert_refused(["bfs", "pool", "--graph", "graph"], cause)
                self.assertFalse((self.scratch / "pool").exists())


if __name__ == "__main__":
    unittest.main()
