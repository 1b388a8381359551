"""Builds and runs tests/fixtures/consumer by each route that brings modstore into another project."""

import re
import shlex
import shutil
import unittest
from pathlib import Path

from any_compiler_test import HeaderTest
from scripts import BUILD, CMAKE, CXX, GCC, SOURCE, STRICT_C99, ScriptTest

CONSUMER = SOURCE / "tests/fixtures/consumer"


class ConsumerTest(HeaderTest):
    def configure_command(self, dialect: str, *options: str) -> list[str | Path]:
        """Unoptimised, and with the packages that only tools and tests need out of reach."""
        return [
            *(CMAKE, "-S", CONSUMER, "-B", "build", "-G", "Ninja", f"-DCMAKE_CXX_COMPILER={CXX}"),
            *(f"-DSTANDARD={dialect[-2:]}", f"-DEXTENSIONS={dialect.startswith('gnu')}"),
            *(f"-DCMAKE_DISABLE_FIND_PACKAGE_{package}=ON" for package in ("doctest", "CLI11", "fmt")),
            *options,
        ]

    def check_cpp_consumer(self, dialect: str, *options: str) -> None:
        self.output_of(*self.configure_command(dialect, *options))
        self.output_of(CMAKE, "--build", "build", "--parallel", "2")
        for run in (1, 2):
            stored = [f"points {3 * run}", f"tea {10 * run}", "out of range"]
            allocator = ["malloc from libc.so.6", "_Znwm from libstdc++.so.6"]
            self.assertEqual(self.output_of("build/consumer").splitlines(), [dialect, *stored, *allocator])

    def check_prefix(self, prefix: Path, dialect: str, *options: str) -> None:
        self.check_cpp_consumer(dialect, f"-DCMAKE_PREFIX_PATH={prefix}", *options)
        self.assertIn(f"modstore_DIR:PATH={prefix}/", (self.scratch / "build/CMakeCache.txt").read_text("utf-8"))
        self.assertEqual(self.output_of(prefix / "bin/modstore", "get", "consumer.pool", "stock", "tea").strip(), "20")
        self.check_readme_and_demo(prefix)

        (description,) = prefix.glob("lib*/**/pkgconfig/modstore.pc")
        search = {"PKG_CONFIG_LIBDIR": str(description.parent)}
        flags = shlex.split(self.output_of("pkg-config", "--cflags", "--libs", "modstore", **search))
        self.output_of(GCC, *STRICT_C99, CONSUMER / "from_c.c", *flags, "-o", "from_c")
        version = self.output_of("./from_c", LD_LIBRARY_PATH=str(description.parents[1]))
        self.assertEqual(version, self.output_of("pkg-config", "--modversion", "modstore", **search))


class Installed(ConsumerTest):
    def test_a_prefix_serves_even_after_it_has_moved(self) -> None:
        self.output_of(CMAKE, "--install", BUILD, "--prefix", self.scratch / "first")
        self.check_prefix((self.scratch / "first").rename(self.scratch / "moved prefix"), "gnu++23", "-DINDIRECT=ON")


class DebianPackage(ConsumerTest):
    def test_the_package_is_complete_and_names_what_it_needs(self) -> None:
        self.output_of(Path(CMAKE).with_name("cpack"), "--config", BUILD / "CPackConfig.cmake", "-B", self.scratch)
        (package,) = self.scratch.glob("modstore_*.deb")
        depends = set(re.findall(r"(?:^|, )([\w.+-]+)", self.output_of("dpkg-deb", "--field", package, "Depends")))
        needed = {"libc6", "libstdc++6", "liburing-dev"}
        self.assertEqual(needed - depends, set())
        self.assertEqual([name for name in depends if re.search("lmdb|pmem|rocksdb|sqlite", name)], [])

        self.output_of("dpkg-deb", "--extract", package, "root")
        share = self.scratch / "root/usr/share"
        self.assertEqual((share / "doc/modstore/copyright").read_bytes(), (SOURCE / "LICENSE").read_bytes())
        self.assertTrue(list(share.glob("man/man1/modstore.1*")), "there is no man page")
        self.assertTrue((share / "bash-completion/completions/modstore").is_file(), "there is no completion")
        self.check_prefix(share.parent, "gnu++20")


class Fetched(ConsumerTest):
    def publish_working_tree(self) -> str:
        """Commits the sources as they are now to a new repository, and returns its URL."""
        repository = self.scratch / "repository"
        for directory in ("cmake", "engine", "modules", "recovery", "tests", "tools"):
            shutil.copytree(SOURCE / directory, repository / directory)
        for file in ("CMakeLists.txt", "LICENSE"):
            shutil.copy(SOURCE / file, repository)
        git = ("git", "-C", str(repository), "-c", "user.name=Test", "-c", "user.email=test@example.invalid")
        for arguments in (("init", "--initial-branch=main"), ("add", "."), ("commit", "--message=Sources")):
            self.output_of(*git, *arguments, GIT_CONFIG_GLOBAL="/dev/null")
        return repository.as_uri()

    def test_only_the_library_is_built(self) -> None:
        self.check_cpp_consumer("c++23", f"-DREPOSITORY={self.publish_working_tree()}")
        built = (self.scratch / "build/_deps/modstore-build").rglob("*.o")
        self.assertEqual({re.findall(r"CMakeFiles/(.+?)\.dir/", str(path))[0] for path in built}, {"modstore"})


class UnfitToolchain(ScriptTest):
    def refusal(self, *arguments: str | Path) -> str:
        result = self.attempt(CMAKE, *arguments)
        self.assertNotEqual(result.returncode, 0)
        self.assertEqual(result.stderr.count("CMake Error"), 1, result.stderr)
        return " ".join(result.stderr.split())

    def refusal_to_configure(self, generator: str, compiler: str) -> str:
        return self.refusal("-S", SOURCE, "-B", "build", "-G", generator, f"-DCMAKE_CXX_COMPILER={compiler}")

    def refusal_of_script(self, *lines: str) -> str:
        """Old releases may not be at hand, so a script sets the variables that they would."""
        (self.scratch / "old.cmake").write_text("\n".join(lines), "utf-8")
        return self.refusal("-P", "old.cmake")

    def test_gcc_is_refused(self) -> None:
        self.assertIn("needs Clang 19 or later", self.refusal_to_configure("Ninja", "g++"))

    def test_makefiles_are_refused(self) -> None:
        self.assertIn("with -G Ninja", self.refusal_to_configure("Unix Makefiles", CXX))

    def test_an_old_clang_is_refused(self) -> None:
        message = self.refusal_of_script(
            "set(CMAKE_CXX_COMPILER_ID Clang)",
            "set(CMAKE_CXX_COMPILER_VERSION 18.1.8)",
            f"include([[{SOURCE}/cmake/requirements.cmake]])",
            "modstore_check_toolchain()",
        )
        self.assertRegex(message, "needs Clang 19 or later.*18.1.8")

    def test_an_old_cmake_is_refused(self) -> None:
        message = self.refusal_of_script("set(CMAKE_VERSION 3.27.9)", (SOURCE / "CMakeLists.txt").read_text("utf-8"))
        self.assertRegex(message, "needs CMake 3.28 or later.*3.27.9")


if __name__ == "__main__":
    unittest.main()
