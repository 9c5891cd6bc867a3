"""The files in this folder run inside GDB, in one namespace, and answer what MI cannot. See MiSession.helper."""

import contextlib
import glob
import itertools
import json
import math
import re
import sys

import gdb

MAX_SAFE_INTEGER = 2**53 - 1
MAX_STRING = 1 << 20
MAX_ELEMENTS = 1 << 24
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
    return array.sizeof // max(array.target().sizeof, 1)


def data_fields(record: gdb.Type) -> list:
    return [field for field in record.fields() if hasattr(field, "bitpos") and not field.artificial]


def class_name(type_: gdb.Type) -> str:
    """As in "vector", for a class of the standard library."""
    return type_.tag.split("<")[0].split("::")[-1]


def call(request: str) -> None:
    name, parameters = json.loads(bytes.fromhex(request))
    try:
        reply = {"result": globals()[name](*parameters)}
    except Exception as error:
        reply = {"error": str(error) or type(error).__name__}
    print("\n" + json.dumps(reply))


load_printers()
