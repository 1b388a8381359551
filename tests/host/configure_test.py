"""What configuring decides for a project that builds modstore itself."""

import json
import subprocess

from scripts import CMAKE, CXX, SOURCE, ScriptTest


class ConfigureTest(ScriptTest):
    def configure(self, *options: str) -> subprocess.CompletedProcess[str]:
        (self.scratch / "main.cpp").write_text("import modstore;\nint main() {}\n", "utf-8")
        (self.scratch / "CMakeLists.txt").write_text(
            "cmake_minimum_required(VERSION 3.28)\n"
            "project(host LANGUAGES CXX)\n"
            f"add_subdirectory([[{SOURCE}]] modstore)\n"
            "add_executable(host main.cpp)\n"
            "target_link_libraries(host PRIVATE modstore::modstore)\n",
            "utf-8",
        )
        return self.attempt(CMAKE, "-B", "build", "-G", "Ninja", f"-DCMAKE_CXX_COMPILER={CXX}", *options)


class DebugInformation(ConfigureTest):
    def test_the_library_and_its_importers_default_to_dwarf_4(self) -> None:
        result = self.configure("-DCMAKE_BUILD_TYPE=Debug", "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON")
        self.assertEqual(result.returncode, 0, result.stderr)
        units = json.loads((self.scratch / "build/compile_commands.json").read_text("utf-8"))
        self.assertIn(str(self.scratch / "main.cpp"), [unit["file"] for unit in units])
        self.assertEqual([unit["file"] for unit in units if "-fdebug-default-version=4" not in unit["command"]], [])


class OldLiburing(ConfigureTest):
    """Old releases are not at hand, so a header stands in that has only the names by which they are told."""

    def configure_with(self, header: str, *options: str) -> str:
        (self.scratch / "liburing.h").write_text(header, "utf-8")
        result = self.configure(f"-DMODSTORE_URING_INCLUDE_DIR={self.scratch}", *options)
        self.assertEqual(result.stderr.count("CMake Error"), int(result.returncode != 0), result.stderr)
        return " ".join(result.stderr.split())

    def test_the_library_needs_2_2(self) -> None:
        self.assertIn("modstore needs liburing 2.2 or later", self.configure_with("int io_uring_submit();\n"))
        self.assertEqual(self.configure_with("int io_uring_register_ring_fd();\n"), "")

    def test_the_server_needs_2_3(self) -> None:
        message = self.configure_with("int io_uring_register_ring_fd();\n", "-DMODSTORE_TOOLS=ON")
        self.assertIn("needs liburing 2.3 or later", message)
