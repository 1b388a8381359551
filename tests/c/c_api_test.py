"""Uses libmodstore.so from hosts that know nothing of C++ modules."""

import ctypes
import re
import unittest

from scripts import BUILD, C_API_IN_BUILD, CXX, GCC, SOURCE, STRICT_C99, ScriptTest

LIBRARY = BUILD / "lib/libmodstore.so.0"
FIRST_RELEASE_FUNCTIONS = 43


class FromC(ScriptTest):
    def test_every_promise_holds_and_nothing_leaks(self) -> None:
        sources = sorted((SOURCE / "tests/fixtures/c").glob("*.c"))
        self.output_of(GCC, *STRICT_C99, "-pthread", *sources, *C_API_IN_BUILD, "-o", "plain")
        self.assertIn("all promises hold", self.output_of("./plain"))
        self.output_of(GCC, "-fsanitize=address", "-pthread", *sources, *C_API_IN_BUILD, "-o", "sanitized")
        self.assertIn("all promises hold", self.output_of("./sanitized"))


class Sanitized(ScriptTest):
    def test_every_promise_holds(self) -> None:
        sources = sorted((SOURCE / "tests/fixtures/c").glob("*.c"))
        flags = ["-fsanitize=address,undefined", "-pthread", "-x", "c"]
        self.output_of(CXX, *flags, *sources, *C_API_IN_BUILD, "-o", "sanitized")
        self.assertIn("all promises hold", self.output_of("./sanitized"))


class Spec(ctypes.Structure):
    _fields_ = [("name", ctypes.c_char_p), ("kind", ctypes.c_int), ("types", ctypes.c_char_p * 2)]


class Bytes(ctypes.Structure):
    _fields_ = [("data", ctypes.c_void_p), ("size", ctypes.c_size_t)]


class FromPython(ScriptTest):
    def test_a_value_survives_reopening(self) -> None:
        library = ctypes.CDLL(str(LIBRARY))
        library.modstore_error_message.restype = ctypes.c_char_p
        path = bytes(self.scratch / "python.pool")
        pool, stock, value = ctypes.c_void_p(), ctypes.c_void_p(), ctypes.POINTER(Bytes)()
        spec, three = ctypes.byref(Spec(b"stock", 1)), ctypes.c_size_t(3)

        self.assertEqual(library.modstore_open(path, None, ctypes.byref(pool)), 0)
        self.assertEqual(library.modstore_pool_container(pool, spec, 1, ctypes.byref(stock)), 0)
        self.assertEqual(library.modstore_put(stock, b"tea", three, b"1\0\xff", three), 0)
        self.assertEqual(library.modstore_open(path, None, ctypes.byref(ctypes.c_void_p())), 8)
        self.assertIn(path, library.modstore_error_message())
        library.modstore_container_free(stock)
        self.assertEqual(library.modstore_close(pool), 0)

        self.assertEqual(library.modstore_open(path, None, ctypes.byref(pool)), 0)
        self.assertEqual(library.modstore_pool_container(pool, spec, 0, ctypes.byref(stock)), 0)
        self.assertEqual(library.modstore_get(stock, b"tea", three, ctypes.byref(value)), 0)
        self.assertEqual(ctypes.string_at(value.contents.data, value.contents.size), b"1\0\xff")
        library.modstore_bytes_free(value)
        library.modstore_container_free(stock)
        self.assertEqual(library.modstore_close(pool), 0)


class Symbols(ScriptTest):
    header = (SOURCE / "engine/c/modstore.h").read_text("utf-8")

    def test_the_exports_are_the_functions_of_the_header(self) -> None:
        declared = set(re.findall(r"\b(modstore_\w+)\(", self.header))
        listing = self.output_of("nm", "--dynamic", "--defined-only", "--format=just-symbols", LIBRARY)
        nodes = {"MODSTORE_0", "MODSTORE_1"}
        exports = [symbol.partition("@@") for symbol in set(listing.split()) - nodes]
        self.assertEqual({name for name, _, _ in exports}, declared)
        self.assertEqual({node for _, _, node in exports}, nodes)
        self.assertEqual(sum(node == "MODSTORE_0" for _, _, node in exports), FIRST_RELEASE_FUNCTIONS)

    def test_the_soname_carries_the_abi_version(self) -> None:
        self.assertIn("[libmodstore.so.0]", self.output_of("readelf", "--dynamic", LIBRARY))

    def test_every_error_code_has_a_status_of_the_same_number(self) -> None:
        codes = re.findall(r"^  (\w+) = (\d+),", (SOURCE / "modules/include/modstore/error.hpp").read_text("utf-8"), re.M)
        self.assertGreater(len(codes), 0)
        for name, number in codes:
            self.assertIn(f"MODSTORE_{name.upper()} = {number},", self.header)


if __name__ == "__main__":
    unittest.main()
