"""The files in this folder run inside GDB, in one namespace, and answer what MI cannot. See MiSession.helper."""

import contextlib
import glob
import json
import re
import sys

import gdb

MAX_SAFE_INTEGER = 2**53 - 1
MAX_STRING = 1 << 20
MAX_ELEMENTS = 1 << 24
MAX_VALUE_SIZE = 256 << 20
PAGE_SIZE = 4096
INTEGERS = (gdb.TYPE_CODE_INT, gdb.TYPE_CODE_CHAR)
RECORDS = (gdb.TYPE_CODE_STRUCT, gdb.TYPE_CODE_UNION)
SMART_POINTERS = ("unique_ptr", "shared_ptr", "weak_ptr")
REFERENCES = (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF)


def load_printers() -> None:
    """Auto-loading is off, as a recording is not to be trusted with code. These printers and methods come with GCC."""
    sys.path.extend(glob.glob("/usr/share/gcc*/python"))
    try:
        from libstdcxx.v6 import register_libstdcxx_printers
    except ImportError:
        return
    register_libstdcxx_printers(None)


def plain(type_: gdb.Type) -> gdb.Type:
    return type_.strip_typedefs().unqualified()


def is_named(type_: gdb.Type, name: str) -> bool:
    return plain(type_).name == name


def is_library_class(type_: gdb.Type) -> bool:
    return (type_.tag or "").startswith("std::")


def element_count(array: gdb.Type) -> int:
    if array.target().sizeof:
        return array.sizeof // array.target().sizeof
    low, high = array.range()
    return high - low + 1


def has_no_length(type_: gdb.Type) -> bool:
    """A flexible array member, or an array of length 0, which GNU C has for the same purpose."""
    return type_.code == gdb.TYPE_CODE_ARRAY and element_count(type_) == 0


def array_form(array: gdb.Type) -> str:
    """What it becomes. The lanes of a SIMD vector are never a string."""
    if is_named(array.target(), "char") and "vector_size" not in str(array):
        return "text"
    return "bytes" if is_named(array.target(), "unsigned char") else "list"


def enumerator_names(enum: gdb.Type) -> dict:
    """By the value's bits, read as unsigned. Of several names for one value, the first."""
    return {field.enumval % (1 << 8 * enum.sizeof): field.name.split("::")[-1] for field in reversed(enum.fields())}


def unconvertible(reason: str, data) -> dict:
    """Stands for a value that TypeScript cannot hold. A watch compares `data`, its bytes, which may be unknown."""
    return {"unconvertible": reason, "data": None if data is None else data.hex()}


def data_fields(record: gdb.Type) -> list:
    return [field for field in record.fields() if hasattr(field, "bitpos") and not field.artificial]


def class_name(type_: gdb.Type) -> str:
    """As in "vector", for a class of the standard library."""
    return without_template_arguments(type_.tag or "").split("::")[-1]


def call(request: str) -> None:
    name, parameters = json.loads(bytes.fromhex(request))
    try:
        reply = {"result": globals()[name](*parameters)}
    except Exception as error:
        reply = {"error": str(error) or type(error).__name__}
    print("\n" + json.dumps(reply))


load_printers()
