"""Holds an install of the present tree to what the release of format 1 offered.

The programs, and the test code that knows what they print, come from the release's commit. So no change to the present
fixtures, docs or tests weakens this guard. It reaches the present tree only through `cmake --install`.
"""

import importlib
import os
import re
import shlex
import shutil
import sys
import unittest
from pathlib import Path
from types import ModuleType
from unittest import mock

from scripts import BUILD, CMAKE, CXX, GCC, SOURCE, STRICT_C99, ScriptTest

RELEASE = "0fa73422e6d834824595be84ccc273a546f9f609"
SONAME = "libmodstore.so.0"
SEED = str(int(os.environ.get("MODSTORE_SEED") or "20200316", 0))


class ReleaseTest(ScriptTest):
    """Gives each test the release's files in `release`, and an install of the present tree in `prefix`."""

    def setUp(self) -> None:
        super().setUp()
        self.release = self.scratch / "release"
        self.prefix = self.scratch / "prefix"
        self.unpack_release()
        self.output_of(CMAKE, "--install", BUILD, "--prefix", self.prefix)
        (library,) = self.prefix.glob(f"lib*/**/{SONAME}")
        self.libraries = library.parent

    def unpack_release(self) -> None:
        if not shutil.which("git"):
            self.skipTest("git is not installed")
        lookup = self.attempt("git", "-C", SOURCE, "cat-file", "-e", f"{RELEASE}^{{commit}}")
        if lookup.returncode != 0:
            self.skipTest(f"commit {RELEASE[:7]} needs a full clone: {lookup.stderr.strip()}")
        archive = self.scratch / "release.tar"
        self.output_of("git", "-C", SOURCE, "archive", f"--output={archive}", RELEASE)
        self.release.mkdir()
        self.output_of("tar", "--extract", "--file", archive, "--directory", self.release)

    def released_script(self, suite: str) -> ModuleType:
        """Imports a suite's script as it was released. With the scripts.py of that time, it reads the old files."""
        folders = [str(self.release / "tests" / folder) for folder in (suite, "support")]
        with mock.patch.dict(sys.modules), mock.patch.object(sys, "path", folders + sys.path):
            del sys.modules["scripts"]
            return importlib.import_module(f"{suite}_test")

    def enter_empty_directory(self) -> None:
        super().setUp()

    def write(self, name: str, text: str) -> Path:
        path = self.scratch / name
        path.write_text(text, "utf-8")
        return path


class Consumer(ReleaseTest):
    def test_it_builds_by_find_package_and_pkg_config_and_prints_what_it_did(self) -> None:
        consumer = self.released_script("consumers").ConsumerTest()
        consumer.scratch = self.scratch
        consumer.check_prefix(self.prefix, "gnu++23", "-DINDIRECT=ON")


class Examples(ReleaseTest):
    def test_cpp_fragments_compile_and_programs_run(self) -> None:
        """They share the project that install.md showed, so that the module is compiled once."""
        docs = self.released_script("docs")
        guide = (self.release / "docs/install.md").read_text("utf-8")
        (project,) = re.findall(r"```cmake\n(cmake_minimum_required.*?)```", guide, re.DOTALL)
        for number, unit in enumerate(docs.translation_units(docs.Docs().select("cpp", programs=False))):
            self.write(f"fragments{number}.cpp", docs.CPP_PRELUDE + unit)
            project += f"add_library(fragments{number} STATIC fragments{number}.cpp)\n"
            project += f"target_link_libraries(fragments{number} PRIVATE modstore::modstore)\n"
        self.write("CMakeLists.txt", project)
        main, build = self.write("main.cpp", ""), self.scratch / "build"
        self.output_of(CMAKE, "-B", build, "-G", "Ninja", CXX=CXX, CMAKE_PREFIX_PATH=str(self.prefix))
        for block in docs.Docs().select("cpp", programs=True):
            with self.subTest(f"{block.page.name}:{block.line}"):
                main.write_text(block.located(), "utf-8")
                self.output_of(CMAKE, "--build", build)
                self.enter_empty_directory()
                self.output_of(build / "shop")

    def test_python_programs_run(self) -> None:
        blocks = self.released_script("docs").Docs.blocks
        programs = [block.code for block in blocks if block.language == "python" and "ctypes" in block.code]
        self.assertTrue(programs)
        for program in programs:
            self.enter_empty_directory()
            self.output_of(sys.executable, "-c", program, LD_LIBRARY_PATH=str(self.libraries))


class FromC(ReleaseTest):
    def released_libraries(self) -> Path:
        """The folder of the release's libmodstore.so, which is built once for each build directory."""
        cache = BUILD / "tests/release" / RELEASE
        if not cache.exists():
            # The C library links nothing of fsck, which is slow to compile. The linker checks that with -z defs.
            shutil.rmtree(self.release / "recovery/check")
            self.output_of(
                *(CMAKE, "-S", self.release, "-B", "build", "-G", "Ninja", f"-DCMAKE_CXX_COMPILER={CXX}"),
                *("-DCMAKE_BUILD_TYPE=Unoptimised", "-DCMAKE_CXX_FLAGS=-O0 -w"),
                "-DCMAKE_SHARED_LINKER_FLAGS=-fuse-ld=lld -Wl,-z,defs",
                *(f"-DMODSTORE_{part}=OFF" for part in ("TOOLS", "TESTS", "BENCH", "INSTALL")),
            )
            self.output_of(CMAKE, "--build", "build", "--target", "modstore-c")
            partial = cache.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            shutil.copytree(self.scratch / "build/lib", partial, symlinks=True)
            partial.rename(cache)
        return cache

    def released_flags(self) -> list[str]:
        return [f"-I{self.release}/engine/c", f"-L{self.released_libraries()}", "-lmodstore"]

    def present_flags(self) -> list[str]:
        search = str(self.libraries / "pkgconfig")
        return shlex.split(self.output_of("pkg-config", "--cflags", "--libs", "modstore", PKG_CONFIG_LIBDIR=search))

    def compile(self, sources: list[Path], flags: list[str]) -> Path:
        self.output_of(GCC, *STRICT_C99, "-pthread", *sources, *flags, "-o", "program")
        return self.scratch / "program"

    def run_with(self, libraries: Path, program: Path, *arguments: str) -> str:
        """Runs a program, after making sure that it gets the libmodstore.so of that folder."""
        self.assertIn(f"=> {libraries / SONAME} ", self.output_of("ldd", program, LD_LIBRARY_PATH=str(libraries)))
        return self.output_of(program, *arguments, LD_LIBRARY_PATH=str(libraries), LD_BIND_NOW="1")

    def check_programs(self, flags: list[str]) -> None:
        """Builds each C program of the release with these flags, and runs it with the present library."""
        fixtures = self.release / "tests/fixtures"
        with self.subTest("the whole API"):
            program = self.compile(sorted(fixtures.glob("c/*.c")), flags)
            self.assertIn("all promises hold", self.run_with(self.libraries, program))
        with self.subTest("the consumer"):
            program = self.compile([fixtures / "consumer/from_c.c"], flags)
            self.assertRegex(self.run_with(self.libraries, program), r"^\d+\.\d+")
        for block in self.released_script("docs").Docs().select("c", programs=True):
            with self.subTest(f"{block.page.name}:{block.line}"):
                self.enter_empty_directory()
                self.run_with(self.libraries, self.compile([self.write("main.c", block.located())], flags))

    def test_programs_build_with_the_present_header(self) -> None:
        self.check_programs(self.present_flags())

    def test_fragments_compile_with_the_present_header(self) -> None:
        docs = self.released_script("docs")
        flags = [*STRICT_C99, "-Wno-unused", "-Wno-unused-parameter", "-fsyntax-only", *self.present_flags()]
        for unit in docs.translation_units(docs.Docs().select("c", programs=False)):
            self.output_of(GCC, self.write("fragments.c", docs.C_PRELUDE + unit), *flags)

    def test_binaries_linked_against_the_released_library_run_with_the_present_one(self) -> None:
        self.check_programs(self.released_flags())

    def test_every_released_symbol_is_still_exported_in_its_version(self) -> None:
        def exports(libraries: Path) -> set[str]:
            listing = self.output_of("nm", "--dynamic", "--defined-only", "--format=just-symbols", libraries / SONAME)
            return {symbol.replace("@@", "@") for symbol in listing.split() if symbol.startswith("modstore_")}

        released = exports(self.released_libraries())
        self.assertIn("modstore_open@MODSTORE_0", released)
        self.assertEqual(released - exports(self.libraries), set())

    def test_pools_of_the_released_library_are_read_and_changed_by_the_present_one(self) -> None:
        program = self.compile([Path(__file__).with_name("pool.c")], self.released_flags())
        fsck = (self.prefix / "bin/modstore", "fsck")
        for medium in ("file", "pmem"):
            for action in ("write", "write-and-crash"):
                with self.subTest(medium=medium, action=action, MODSTORE_SEED=SEED):
                    pool = f"{medium}-{action}.pool"
                    self.run_with(self.released_libraries(), program, action, pool, medium, SEED)
                    self.assertEqual("not closed" in self.output_of(*fsck, pool), action == "write-and-crash")
                    self.assertEqual(self.run_with(self.libraries, program, "extend", pool, medium, SEED), "extended\n")
                    self.output_of(*fsck, pool)


if __name__ == "__main__":
    unittest.main()
