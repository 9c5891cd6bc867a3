"""The bytes of a value, and `expression as bytes`."""

import re
from typing import TYPE_CHECKING, Optional

import gdb

if TYPE_CHECKING:
    from common import INTEGERS, MAX_VALUE_SIZE, REFERENCES, array_form, has_no_length, is_named, plain
    from containers import contents_of, holds_elements
    from values import check_available, integer_of, read_c_string

# Up to this size, copying the bytes that GDB has fetched one by one is faster than asking the node again.
MAX_COPIED_SINGLY = 128


def split_as_bytes(text: str) -> tuple[str, bool]:
    """As splitAsBytes in path.ts."""
    expression, count = re.subn(r"\s+as\s+bytes\s*$", "", text)
    return expression, count > 0


def check_value_size(size: int) -> None:
    if size > MAX_VALUE_SIZE:
        raise ValueError(f"the value is larger than the limit of {MAX_VALUE_SIZE >> 20} MiB")


def fetch_whole(value: gdb.Value) -> None:
    """Otherwise GDB would ask the node for each part on its own."""
    check_value_size(value.type.sizeof)
    value.fetch_lazy()


def read_bytes(address: int, size: int) -> bytes:
    check_value_size(size)
    return bytes(gdb.selected_inferior().read_memory(address, size)) if size else b""


def bytes_of(value: gdb.Value) -> bytes:
    """Those of the object itself, which may be in registers."""
    type_ = plain(value.type)
    if type_.code in (*INTEGERS, gdb.TYPE_CODE_BOOL, gdb.TYPE_CODE_ENUM):
        # It may be a bit-field, whose address is that of its neighbours too.
        number: int = integer_of(value) % (1 << 8 * type_.sizeof)
        return number.to_bytes(type_.sizeof, "little" if is_little_endian(type_) else "big")
    is_characters = type_.code == gdb.TYPE_CODE_ARRAY and array_form(type_) != "list"
    if is_characters and type_.sizeof <= MAX_COPIED_SINGLY and not value.is_lazy and not value.is_optimized_out:
        return bytes(int(value[i]) & 0xFF for i in range(type_.sizeof))
    if value.address is not None:
        return read_bytes(int(value.address), type_.sizeof)
    if type_.code == gdb.TYPE_CODE_ARRAY:
        low, high = type_.range()
        return b"".join(bytes_of(value[i]) for i in range(low, high + 1))
    if value.is_optimized_out:
        raise ValueError("the value, or a part of it, has been optimised out")
    array = value.cast(gdb.selected_inferior().architecture().integer_type(8, False).array(type_.sizeof - 1))
    return bytes(int(array[i]) for i in range(type_.sizeof))


def is_little_endian(scalar: gdb.Type) -> bool:
    """GCC's `scalar_storage_order` makes members big-endian."""
    if scalar.code == gdb.TYPE_CODE_FLT:
        return float(gdb.Value(bytes(scalar.sizeof - 1) + b"\x80", scalar)) == 0
    return scalar.sizeof == 1 or integer_of(gdb.Value(b"\x01" + bytes(scalar.sizeof - 1), scalar)) == 1


def check_has_bytes(type_: gdb.Type) -> None:
    if type_.code == gdb.TYPE_CODE_PTR and not is_named(type_.target(), "char"):
        raise ValueError("a pointer does not say how many bytes it points to. Write *p as bytes, or *p@8 as bytes")
    if has_no_length(type_):
        raise ValueError("the length of this array is not known. Give one, as in *array@8 as bytes")
    if type_.code in (gdb.TYPE_CODE_FUNC, gdb.TYPE_CODE_METHOD, gdb.TYPE_CODE_VOID):
        raise ValueError(f"a value of type {type_} has no bytes")


def value_as_bytes(value: gdb.Value) -> Optional[bytes]:
    """None for a NULL `char *`."""
    type_ = plain(value.type)
    if type_.code in REFERENCES:
        return value_as_bytes(value.referenced_value())
    check_has_bytes(type_)
    check_available(value, type_)
    if type_.code == gdb.TYPE_CODE_PTR:
        return read_c_string(int(value)) if int(value) else None
    return contents_of(value, type_) if holds_elements(type_) else bytes_of(value)
