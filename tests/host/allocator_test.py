"""What the engine's allocator does to a host: under valgrind, beside jemalloc, and under limits."""

import ctypes.util
import shutil
from pathlib import Path

from scripts import BUILD, C_API_IN_BUILD, GCC, ScriptTest

COROUTINES = BUILD / "bin/test-host-coroutines"
FEW, MANY = "1", "5000"


class HostTest(ScriptTest):
    def build_host(self) -> None:
        self.output_of(GCC, Path(__file__).with_name("host.c"), *C_API_IN_BUILD, "-o", "host")


class Valgrind(HostTest):
    VALGRIND = ("valgrind", "--quiet", "--error-exitcode=9", "--leak-check=full")

    def setUp(self) -> None:
        super().setUp()
        if not shutil.which("valgrind"):
            self.skipTest("valgrind is not installed")

    def test_a_host_of_the_shared_library_is_clean_with_commits_through_io_uring(self) -> None:
        self.build_host()
        result = self.attempt(*self.VALGRIND, "--trace-syscalls=yes", "./host", MANY)
        complaints = [line for line in result.stderr.splitlines() if line.startswith(("==", "###"))]
        self.assertEqual((result.returncode, complaints), (0, []))
        if "sys_io_uring_enter" not in result.stderr:
            self.skipTest("io_uring is not used here")

    def test_a_host_of_the_static_library_is_clean(self) -> None:
        result = self.attempt(*self.VALGRIND, COROUTINES)
        self.assertEqual((result.returncode, result.stderr), (0, ""))


class OwnAllocator(HostTest):
    def test_the_c_library_stays_the_allocator(self) -> None:
        self.build_host()
        self.assertIn("malloc from libc.so", self.output_of("./host", MANY))

    def test_no_allocator_is_linked_and_the_c_library_comes_last(self) -> None:
        for binary in (COROUTINES, BUILD / "lib/libmodstore.so"):
            needed = [line for line in self.output_of("readelf", "-d", binary).splitlines() if "(NEEDED)" in line]
            self.assertNotIn("mimalloc", "".join(needed))
            self.assertIn("[libc.so", [line for line in needed if "[ld-" not in line][-1])

    def test_jemalloc_stays_the_allocator(self) -> None:
        host = BUILD / "bin/test-host-jemalloc"
        if not host.exists():
            self.skipTest("jemalloc was not installed when the build was configured")
        self.assertRegex(self.output_of(host), "malloc from .*libjemalloc")


class Mimalloc(HostTest):
    def setUp(self) -> None:
        super().setUp()
        if ctypes.util.find_library("mimalloc") != "libmimalloc.so.2":
            self.skipTest("mimalloc 2 is not installed")
        self.build_host()

    def test_it_serves_large_transactions_and_many_coroutines(self) -> None:
        self.assertIn("mimalloc loaded", self.output_of("./host", MANY))
        self.assertIn("mimalloc loaded", self.output_of(COROUTINES))

    def test_a_small_pool_does_without(self) -> None:
        self.assertIn("mimalloc not loaded", self.output_of("./host", FEW))

    def test_it_takes_nothing_from_a_limit(self) -> None:
        for limit in ("-v", "-d"):
            with self.subTest(limit):
                self.assertIn(
                    "mimalloc not loaded", self.output_of("sh", "-c", f"ulimit {limit} 4000000; ./host {MANY}")
                )

    def test_it_is_not_locked_into_memory(self) -> None:
        result = self.attempt("./host", MANY, "lock")
        if result.returncode == 77 or "memory" in result.stderr:
            self.skipTest("this process may not lock that much memory")
        self.assertIn("mimalloc not loaded", result.stdout)

    def test_settings_for_the_hosts_mimalloc_make_nothing_print(self) -> None:
        result = self.attempt("./host", MANY, MIMALLOC_VERBOSE="1", MIMALLOC_SHOW_STATS="1")
        self.assertEqual((result.returncode, result.stderr), (0, ""))

    def test_one_that_does_not_load_is_done_without(self) -> None:
        (self.scratch / "libmimalloc.so.2").write_text("no library", "utf-8")
        self.assertIn("mimalloc not loaded", self.output_of("./host", MANY, LD_LIBRARY_PATH=str(self.scratch)))
