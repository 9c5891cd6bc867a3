"""
The classes of the C++ standard library, as libstdc++ lays them out.

GCC's pretty printers walk the containers that are made of nodes. The other classes are read here, as their printers
write for people and leave things out: the clear bits of a bitset, or the vector around the elements in an optional.
A class that is not named here is an ordinary struct. So what a value becomes never depends on which printers there
are, only whether it can be read.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import gdb

if TYPE_CHECKING:
    from common import (
        INTEGERS,
        MAX_ELEMENTS,
        RECORDS,
        REFERENCES,
        SMART_POINTERS,
        class_name,
        is_library_class,
        is_named,
        plain,
        unconvertible,
    )
    from consistency import container_guard, link_at
    from members import is_incomplete, members_of
    from raw_bytes import bytes_of, read_bytes
    from values import convert, convert_elements, convert_integer, convert_record, decode_text, incomplete_reason

STRINGS = ("basic_string", "basic_string_view")
CONTIGUOUS = ("vector", "span", "initializer_list")
MAPS = ("map", "multimap", "unordered_map", "unordered_multimap")
LINKED = ("deque", "list", "forward_list", "set", "multiset", "unordered_set", "unordered_multiset")
ADAPTORS = ("stack", "queue", "priority_queue")

# The string of libstdc++'s old ABI has its length so many bytes before its characters.
OLD_STRING_HEADER = 24
DYNAMIC_EXTENT = 2**64 - 1


def holds_elements(type_: gdb.Type) -> bool:
    """Whether it is a string or a container whose elements lie outside it."""
    return is_library_class(type_) and class_name(type_) in (*STRINGS, *CONTIGUOUS, *MAPS, *LINKED, *ADAPTORS)


def is_bit_vector(type_: gdb.Type) -> bool:
    return class_name(type_) == "vector" and plain(type_.template_argument(0)).code == gdb.TYPE_CODE_BOOL


def string_extent(value: gdb.Value, type_: gdb.Type) -> tuple[int, int]:
    holder = value["_M_dataplus"]
    is_old_abi = not type_.has_key("_M_string_length")
    if is_incomplete(plain(holder.type)):
        # Clang may only declare this class. The pointer comes last in it, after the allocator.
        end = type_.sizeof if is_old_abi else type_["_M_string_length"].bitpos // 8
        start = int.from_bytes(bytes_of(value)[end - 8 : end], "little")
    else:
        start = int(holder["_M_p"])
    if is_old_abi:
        return start, int.from_bytes(read_bytes(start - OLD_STRING_HEADER, 8), "little")
    return start, int(value["_M_string_length"])


def extent_of(value: gdb.Value, type_: gdb.Type) -> tuple[int, gdb.Type, int]:
    """The address, type and number of the elements of a string or another contiguous container."""
    name = class_name(type_)
    element = plain(type_.template_argument(0))
    if element.code in RECORDS and is_incomplete(element):
        raise ValueError(incomplete_reason(element))
    if name == "vector":
        start = int(value["_M_impl"]["_M_start"])
        count = (int(value["_M_impl"]["_M_finish"]) - start) // element.sizeof
    elif name == "basic_string":
        start, count = string_extent(value, type_)
    elif name == "span":
        start, count = int(value["_M_ptr"]), int(type_.template_argument(1)) % 2**64
        if count == DYNAMIC_EXTENT:
            count = int(value["_M_extent"]["_M_extent_value"])
    else:
        start, count = int(value["_M_str" if name in STRINGS else "_M_array"]), int(value["_M_len"])
    return start, element, count


def contents_of(value: gdb.Value, type_: gdb.Type) -> bytes:
    check_container(value, type_)
    if class_name(type_) not in (*STRINGS, *CONTIGUOUS) or is_bit_vector(type_):
        raise ValueError(
            f"the elements of this std::{class_name(type_)} are not one run of bytes. Read it without as bytes"
        )
    start, element, count = extent_of(value, type_)
    return read_bytes(start, count * element.sizeof)


def convert_string(value: gdb.Value, type_: gdb.Type) -> object:
    start, character, count = extent_of(value, type_)
    width = character.sizeof
    data = read_bytes(start, count * width)
    if width == 1:
        return decode_text(data)
    if width == 2:
        return data.decode("utf-16-le", "surrogatepass")
    try:
        return data.decode("utf-32-le")
    except UnicodeDecodeError:
        return unconvertible("this wide string has an element that is no Unicode character. Read it as bytes", data)


def bits_of(data: bytes, count: int) -> list[bool]:
    return [bool(data[i // 8] >> i % 8 & 1) for i in range(count)]


def convert_contiguous(value: gdb.Value, type_: gdb.Type) -> object:
    if not is_bit_vector(type_):
        return convert_elements(*extent_of(value, type_))
    start, finish = value["_M_impl"]["_M_start"], value["_M_impl"]["_M_finish"]
    first, last = int(start["_M_p"]), int(finish["_M_p"])
    count = 8 * (last - first) + int(finish["_M_offset"])
    return bits_of(read_bytes(first, (count + 7) // 8), count)


def printer_of(value: gdb.Value, type_: gdb.Type) -> Any:
    printer = gdb.default_visualizer(value)
    if not hasattr(printer, "children"):
        raise ValueError(
            f"reading a std::{class_name(type_)} takes libstdc++'s pretty printers, which this GDB lacks. "
            "Install them in /usr/share/gcc/python, as Debian's libstdc++6 does"
        )
    return printer


def list_children(value: gdb.Value, type_: gdb.Type) -> Iterator[tuple[str, gdb.Value]]:
    """A node has its links first, the one to the next node foremost, and then its element."""
    element = type_.template_argument(0)
    is_forward = class_name(type_) == "forward_list"
    head = int(value["_M_impl"]["_M_head" if is_forward else "_M_node"].address)
    offset = max(8 if is_forward else 16, element.alignof)
    node = link_at(head)
    while node != (0 if is_forward else head):
        yield "", gdb.Value(node + offset).cast(element.pointer()).dereference()
        node = link_at(node)


def convert_children(children: Iterator[tuple[str, gdb.Value]]) -> list[object]:
    return [convert(child, True) for _, child in itertools.islice(children, MAX_ELEMENTS + 1)]


def convert_linked(value: gdb.Value, type_: gdb.Type) -> object:
    try:
        children = printer_of(value, type_).children()
    except AttributeError:
        # A printer looks for the nodes' type by name, in vain if clang's elements have only a typedef for one.
        if class_name(type_) not in ("list", "forward_list"):
            raise ValueError(f"the debug information does not name the nodes of this {type_}") from None
        children = list_children(value, type_)
    try:
        items = convert_children(children)
    except gdb.MemoryError:
        # The printer of a forward_list fails on elements that have a virtual base.
        if class_name(type_) != "forward_list":
            raise
        items = convert_children(list_children(value, type_))
    if len(items) > MAX_ELEMENTS:
        raise ValueError(f"the container has more than {MAX_ELEMENTS} elements")
    return {"map": [items[i : i + 2] for i in range(0, len(items), 2)]} if class_name(type_) in MAPS else items


def tuple_items(value: gdb.Value) -> list[gdb.Value]:
    """Each element is in a `_Head_base`, which is a base of a `_Tuple_impl` after the one that has the later ones."""
    items: list[gdb.Value] = []
    for base in plain(value.type).fields():
        if base.is_base_class and class_name(plain(base.type)) == "_Tuple_impl":
            items += tuple_items(value[base])
        elif base.is_base_class and class_name(plain(base.type)) == "_Head_base":
            items.insert(0, value[base][plain(base.type).fields()[0]])
    return items


def reinterpret(storage: gdb.Value, type_: gdb.Type) -> gdb.Value:
    if storage.address is None:
        return gdb.Value(bytes_of(storage), type_)
    return storage.address.reinterpret_cast(type_.pointer()).dereference()


def convert_optional(value: gdb.Value, type_: gdb.Type) -> object:
    if not value["_M_payload"]["_M_engaged"]:
        return None
    storage = value["_M_payload"]["_M_payload"]
    has_wrapper = class_name(plain(storage.type)) == "_Storage"
    held = convert(storage["_M_value"] if has_wrapper else storage, True)
    # An empty optional is null, so one that holds a null has to be something else.
    return {"record": [["value", None]]} if held is None else held


def form_of(type_: gdb.Type) -> object:
    """Equal for two types whose values a script could not tell apart. An integer and a float are told by the value."""
    type_ = plain(type_)
    name = class_name(type_) if type_.code in RECORDS and is_library_class(type_) else None
    if type_.code in REFERENCES:
        return form_of(type_.target())
    if name in STRINGS or type_.code == gdb.TYPE_CODE_PTR and is_named(type_.target(), "char"):
        return "string"
    if type_.code in (*INTEGERS, gdb.TYPE_CODE_PTR) or name in SMART_POINTERS:
        return "integer"
    if name in ("optional", "atomic"):
        return form_of(type_.template_argument(0))
    if name in LIBRARY_CLASSES:
        return "map" if name in MAPS else "array"
    if type_.code in RECORDS:
        return sorted(member.key for member in members_of(type_))
    return type_.name if type_.code == gdb.TYPE_CODE_ENUM else type_.code


def convert_variant(value: gdb.Value, type_: gdb.Type) -> object:
    alternatives = []
    rest = plain(value["_M_u"].type)
    while rest.has_key("_M_first"):
        alternatives.append(plain(rest["_M_first"].type).template_argument(0))
        rest = plain(rest["_M_rest"].type)
    index = int(value["_M_index"])
    if not 0 <= index < len(alternatives):
        return None
    held = convert(reinterpret(value["_M_u"], alternatives[index]), True)
    forms = [form_of(alternative) for alternative in alternatives]
    return {"record": [["index", index], ["value", held]]} if forms.count(forms[index]) > 1 or held is None else held


def convert_any(value: gdb.Value, type_: gdb.Type) -> object:
    printer = printer_of(value, type_)
    held = printer.contained_value if hasattr(printer, "contained_value") else printer._contained_value
    return [] if held is None else [convert(held, True)]


def convert_unique_pointer(value: gdb.Value, _: gdb.Type) -> object:
    holder = value["_M_t"]
    pointer = tuple_items(holder if class_name(plain(holder.type)) == "tuple" else holder["_M_t"])[0]
    return convert(pointer, True) if plain(pointer.type).code in RECORDS else convert_integer(int(pointer))


def convert_std_array(value: gdb.Value, _: gdb.Type) -> object:
    elements = value["_M_elems"]
    return convert(elements, True) if plain(elements.type).code == gdb.TYPE_CODE_ARRAY else []


def convert_bitset(value: gdb.Value, type_: gdb.Type) -> object:
    return bits_of(bytes_of(value), int(type_.template_argument(0)))


LIBRARY_CLASSES: dict[str, Callable[[gdb.Value, gdb.Type], object]] = {
    **dict.fromkeys(STRINGS, convert_string),
    **dict.fromkeys(CONTIGUOUS, convert_contiguous),
    **dict.fromkeys((*MAPS, *LINKED), convert_linked),
    **dict.fromkeys(ADAPTORS, lambda value, _: convert(value["c"], True)),
    **dict.fromkeys(("shared_ptr", "weak_ptr"), lambda value, _: convert_integer(int(value["_M_ptr"]))),
    "unique_ptr": convert_unique_pointer,
    "array": convert_std_array,
    "bitset": convert_bitset,
    "optional": convert_optional,
    "variant": convert_variant,
    "any": convert_any,
    "tuple": lambda value, _: [convert(item, True) for item in tuple_items(value)],
    "atomic": lambda value, type_: convert(reinterpret(value, type_.template_argument(0)), True),
    "complex": lambda value, _: convert(value["_M_value"], True),
    "path": lambda value, _: convert(value["_M_pathname"], True),
}


def check_container(value: gdb.Value, type_: gdb.Type) -> None:
    if re.match(r"std::__(1|2|ndk1)::", type_.tag):
        raise ValueError(
            f"this std::{class_name(type_)} is libc++'s, and only libstdc++'s can be read whole. "
            "Read its members, or build with -stdlib=libstdc++"
        )
    # With _GLIBCXX_DEBUG, the real container is a base class.
    bases = [
        value[field] for field in type_.fields() if field.is_base_class and field.name.startswith("std::__cxx1998")
    ]
    container_guard.require_consistent(bases[0] if bases else value)


def convert_library_object(value: gdb.Value, type_: gdb.Type) -> object:
    name = class_name(type_)
    if name not in LIBRARY_CLASSES:
        return convert_record(value, type_)
    if name != "atomic":
        check_container(value, type_)
    try:
        return LIBRARY_CLASSES[name](value, type_)
    except gdb.error as error:
        if not re.match("There is no member|No type named|Cannot find type", str(error)):
            raise
        raise ValueError(
            f"the debug information does not describe all of this std::{name}. With clang, build with "
            f"-fstandalone-debug. GDB says: {error}"
        ) from None
