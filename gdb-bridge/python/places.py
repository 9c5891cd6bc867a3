"""The frames of a stack, and the name of some bytes of memory, for the reports of `friday reconstruct`."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Optional

import gdb

if TYPE_CHECKING:
    from common import RECORDS, REFERENCES, data_fields, plain
    from frames import scope_pc

MAX_PLACE_FRAMES = 128
MAX_POINTER_DEPTH = 3
MAX_POINTEES = 512
# The members of these are no business of their users.
OPAQUE_TYPE = re.compile(r"(pthread_\w+|sem|mtx|cnd)_t$|std::(?!pair<|array<)")


class Span(NamedTuple):
    address: int
    size: int


class Object(NamedTuple):
    """A value in memory. With `is_pointee`, `name` is that of a pointer to it."""

    name: str
    value: gdb.Value
    is_pointee: bool = False

    def spelling(self) -> str:
        return "*" + self.name if self.is_pointee else self.name

    def member(self, field: gdb.Field) -> "Object":
        # By address, as GDB refuses a field of a type that it has read from two compilation units.
        address = gdb.Value(int(self.value.address) + field.bitpos // 8) if self.value.address is not None else None
        value = self.value[field] if address is None else address.cast(field.type.pointer()).dereference()
        if field.is_base_class or not field.name:
            return self._replace(value=value)
        return Object(self.prefix() + field.name, value)

    def prefix(self) -> str:
        return self.name + ("->" if self.is_pointee else ".")

    def element(self, index: int, value: gdb.Value) -> "Object":
        return Object(f"({self.spelling()})[{index}]" if self.is_pointee else f"{self.name}[{index}]", value)

    def holds(self, span: Span) -> bool:
        start = self.value.address
        return start is not None and 0 <= span.address - int(start) <= self.value.type.sizeof - span.size


def stack() -> Iterator[gdb.Frame]:
    frame = gdb.newest_frame()
    with contextlib.suppress(gdb.error):
        for _ in range(MAX_PLACE_FRAMES):
            yield frame
            frame = frame.older()
            if frame is None:
                return


def line_in_own_file(function: gdb.Symbol, pc: int) -> Optional[dict[str, Any]]:
    """The last line of the function's own file that begins in it at or before pc."""
    start, symtab = int(function.value().address), function.symtab
    entries = [entry for entry in symtab.linetable() or [] if start <= entry.pc <= pc and entry.line > 0]
    if not entries:
        return None
    line = max(reversed(entries), key=lambda entry: int(entry.pc)).line
    return {"file": symtab.filename, "path": symtab.fullname(), "line": line}


def stack_places() -> list[dict[str, Any]]:
    """Innermost first, with the inlined frames."""
    places = []
    for frame in stack():
        line, symbol = frame.find_sal(), frame.function()
        place: dict[str, Any] = {"pc": scope_pc(frame)}
        if symbol or frame.name():
            place["function"] = symbol.print_name if symbol else frame.name()
        if line.symtab is not None and line.line > 0:
            place.update(file=line.symtab.filename, path=line.symtab.fullname(), line=line.line)
        # The optimiser leaves instructions of inlined functions outside their frames, and some with no line.
        if symbol and frame.type() == gdb.NORMAL_FRAME and place.get("file") != symbol.symtab.filename:
            place["nearest"] = line_in_own_file(symbol, scope_pc(frame))
        places.append(place)
    return places


def is_opaque_type(type_: gdb.Type) -> bool:
    while not OPAQUE_TYPE.match(type_.unqualified().name or ""):
        if type_.code != gdb.TYPE_CODE_TYPEDEF:
            return False
        type_ = type_.target()
    return True


def visible_fields(type_: gdb.Type) -> list[gdb.Field]:
    if plain(type_).code not in RECORDS or is_opaque_type(type_):
        return []
    return [field for field in data_fields(plain(type_)) if field.bitpos is not None]


def smallest_part(whole: Object, span: Span) -> Object:
    """The smallest member or element that holds all of the span."""
    type_, offset = plain(whole.value.type), span.address - int(whole.value.address)
    if (type_.name or "").startswith("std::array<"):
        return smallest_part(whole._replace(value=whole.member(type_.fields()[0]).value), span)
    if type_.code == gdb.TYPE_CODE_ARRAY:
        index = offset // max(type_.target().sizeof, 1)
        part = whole.element(index, whole.value[index])
        return smallest_part(part, span) if part.holds(span) else whole
    touched = [
        field
        for field in visible_fields(whole.value.type)
        if field.bitpos < 8 * (offset + span.size)
        and 8 * offset < field.bitpos + (field.bitsize or 8 * field.type.sizeof)
        and not (field.is_base_class and not data_fields(plain(field.type)))
    ]
    # An instruction touches whole bytes, and so all the bit-fields in them.
    if any(field.bitsize for field in touched):
        names = ",".join(field.name for field in touched if field.name)
        return Object(whole.prefix() + (f"{{{names}}}" if "," in names else names), whole.value)
    parts = [smallest_part(part, span) for part in map(whole.member, touched) if part.holds(span)]
    if len(parts) > 1:  # Of a union's members, only one that fits exactly says more than the union.
        parts = [part for part in parts if part.value.type.sizeof == span.size]
    return parts[0] if len(parts) == 1 else whole


def variables_of(frames: list[gdb.Frame]) -> list[Object]:
    """The locals, innermost first, and then the globals that those frames see."""
    scopes: dict[bool, list[Object]] = {False: [], True: []}
    files = set()
    for frame in frames:
        try:
            block = frame.block()
        except RuntimeError:
            continue
        while block is not None:
            is_outer = block.is_static or block.is_global
            if is_outer and (block.start, block.is_global) in files:
                break
            if is_outer:
                files.add((block.start, block.is_global))
            for symbol in block:
                if symbol.is_variable or symbol.is_argument:
                    with contextlib.suppress(gdb.error):
                        scopes[is_outer].append(Object(symbol.print_name, symbol.value(frame)))
            block = block.static_block if block.function and not is_outer else block.superblock
    return scopes[False] + scopes[True]


def pointees_of(holder: Object, span: Span) -> Iterator[Object]:
    """What a value and its members point to. Of a vector's elements, only the one at the span."""
    value, type_ = holder.value, plain(holder.value.type)
    name = type_.name or ""
    if type_.code in REFERENCES:
        yield Object(holder.name, value.referenced_value())
    elif type_.code == gdb.TYPE_CODE_PTR:
        if int(value) and plain(type_.target()).code not in (gdb.TYPE_CODE_VOID, gdb.TYPE_CODE_FUNC):
            yield Object(f"({holder.spelling()})" if holder.is_pointee else holder.name, value.dereference(), True)
    elif name.startswith("std::vector<") and not name.startswith("std::vector<bool"):
        first, end = value["_M_impl"]["_M_start"], value["_M_impl"]["_M_end_of_storage"]
        if int(first) <= span.address < int(end):
            index = (span.address - int(first)) // first.dereference().type.sizeof
            yield holder.element(index, first[index])
    elif name.startswith("std::shared_ptr<"):
        yield from pointees_of(holder._replace(value=value["_M_ptr"]), span)
    elif name.startswith("std::unique_ptr<") and type_.sizeof == 8 and value.address is not None:
        pointer = value.address.cast(type_.template_argument(0).pointer().pointer()).dereference()
        yield from pointees_of(holder._replace(value=pointer), span)
    for field in visible_fields(value.type):
        with contextlib.suppress(gdb.error, TypeError):
            yield from pointees_of(holder.member(field), span)


def all_pointees(holders: list[Object], span: Span) -> Iterator[Object]:
    for holder in holders:
        with contextlib.suppress(gdb.error):
            yield from pointees_of(holder, span)


def name_among(objects: list[Object], span: Span) -> Optional[str]:
    for each in objects:
        with contextlib.suppress(gdb.error):
            if plain(each.value.type).code not in REFERENCES and each.holds(span):
                return smallest_part(each, span).spelling()
    return None


def name_by_symbol(span: Span) -> Optional[str]:
    found = re.match(r"(.+?)( \+ \d+)? in section", gdb.execute(f"info symbol {span.address}", to_string=True))
    if not found:
        return None
    symbols = [gdb.lookup_global_symbol(found[1]), *gdb.lookup_static_symbols(found[1])]
    typed = [Object(found[1], each.value()) for each in symbols if each and each.is_variable and not each.needs_frame]
    return name_among(typed, span) or found[1] + (found[2] or "").replace(" ", "")


def name_bytes(address: int, size: int, levels: list[int]) -> Optional[str]:
    """What the frames at these levels would call the bytes: by a variable, a symbol, or a chain of pointers."""
    span = Span(address, size)
    objects = variables_of([frame for level, frame in enumerate(stack()) if level in levels])
    name = name_among(objects, span) or name_by_symbol(span)
    for _ in range(MAX_POINTER_DEPTH):
        if name is None:
            objects = list(itertools.islice(all_pointees(objects, span), MAX_POINTEES))
            name = name_among(objects, span)
    return name
