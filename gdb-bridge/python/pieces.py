"""
Refuses to read the part of a variable that its location does not cover.

The optimiser may split a struct, and the debug information then lists where each piece is. Clang ends that list at the
last piece that still exists. GDB does not take the rest for optimised out, but gives zeros.
"""

import contextlib
import re
from typing import TYPE_CHECKING, Optional

import gdb

if TYPE_CHECKING:
    from common import RECORDS, element_count, plain
    from frames import NAME_PATTERN, scope_pc
    from members import bit_offset, members_of
    from values import OptimisedOut

PIECE_PATTERN = re.compile(r"\[(\d+)-(byte|bit) piece")
RANGE_PATTERN = re.compile(r"Range (0x[0-9a-f]+)-(0x[0-9a-f]+):(.*?)(?=Range 0x|\Z)", re.S)
STEP_PATTERN = re.compile(r"\s*(?:\.\s*(\w+)|\[\s*\(?(\d+)\)?\s*\])")


def bits_located(name: str) -> Optional[int]:
    """How many of a variable's first bits its pieces account for here. None if it is not in pieces."""
    with contextlib.suppress(gdb.error):
        symbol, _ = gdb.lookup_symbol(name)
        if symbol is None or not (symbol.is_variable or symbol.is_argument):
            return None
        frame = gdb.selected_frame()
        if symbol.value(frame).address is not None:
            return None
        location = gdb.execute(f"info address {name}", to_string=True)
        if "multi-location" in location:
            pc = scope_pc(frame)
            ranges = RANGE_PATTERN.findall(location)
            location = next((text for start, end, text in ranges if int(start, 16) <= pc < int(end, 16)), "")
        sizes = [int(size) * (8 if unit == "byte" else 1) for size, unit in PIECE_PATTERN.findall(location)]
        return sum(sizes) or None
    return None


def bits_used(type_: gdb.Type, path: str) -> int:
    """Where the part ends that the `.member` and `[index]` steps at the start of `path` lead to, padding aside."""
    type_ = plain(type_)
    step = STEP_PATTERN.match(path)
    member, index = step.groups() if step else (None, None)
    rest = path[step.end() :] if step else ""
    if type_.code == gdb.TYPE_CODE_ARRAY:
        last = int(index) if index else element_count(type_) - 1
        return int(8 * last * type_.target().sizeof) + bits_used(type_.target(), rest)
    if type_.code not in RECORDS:
        return 80 if type_.name == "long double" else int(8 * type_.sizeof)
    members = members_of(type_)
    chosen = [each for each in members if each.key == member] or members
    ends = [(bit_offset(each) or 0) + (each.path[-1].bitsize or bits_used(each.path[-1].type, rest)) for each in chosen]
    return max(ends, default=0)


def check_pieces(expression: str) -> None:
    for match in NAME_PATTERN.finditer(expression):
        name = match.group(1)
        located = name and bits_located(name)
        if located and bits_used(gdb.lookup_symbol(name)[0].type, expression[match.end() :]) > located:
            raise OptimisedOut(f"all of {name} after its first {located // 8} bytes has been optimised out")
