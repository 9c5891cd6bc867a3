"""Runs inside GDB, and answers the questions that MI has no command for. See MiSession.helper."""

import glob
import json
import math
import sys

import gdb

MAX_SAFE_INTEGER = 2**53 - 1
MAX_STRING = 1 << 20
MAX_ELEMENTS = 1 << 24
PAGE_SIZE = 4096
INTEGERS = (gdb.TYPE_CODE_INT, gdb.TYPE_CODE_CHAR)
RECORDS = (gdb.TYPE_CODE_STRUCT, gdb.TYPE_CODE_UNION)
REFERENCES = (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF)


def load_printers() -> None:
    """Auto-loading is off, as a recording is not to be trusted with code. These printers come with the compiler."""
    sys.path.extend(glob.glob("/usr/share/gcc*/python"))
    try:
        from libstdcxx.v6.printers import register_libstdcxx_printers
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


# Types, for the expressions that friday compiles into memory reads (types.ts).

pointer_targets: list = []


def describe_type(declared: gdb.Type) -> dict:
    type_ = plain(declared)
    common = {"name": str(declared), "size": type_.sizeof}
    if type_.dynamic and type_.code != gdb.TYPE_CODE_PTR:
        return {**common, "kind": "opaque"}
    if type_.code in INTEGERS:
        return {**common, "kind": "integer", "signed": int(gdb.Value(-1).cast(type_)) < 0}
    if type_.code == gdb.TYPE_CODE_BOOL:
        return {**common, "kind": "bool"}
    if type_.code == gdb.TYPE_CODE_FLT and type_.name in ("float", "double"):
        return {**common, "kind": "float"}
    if type_.code == gdb.TYPE_CODE_ENUM:
        names = {str(field.enumval): field.name.split("::")[-1] for field in reversed(type_.fields())}
        return {**common, "kind": "enum", "signed": int(gdb.Value(-1).cast(type_)) < 0, "names": names}
    if type_.code == gdb.TYPE_CODE_PTR:
        pointer_targets.append(type_.target())
        return {**common, "kind": "pointer", "target": len(pointer_targets) - 1, "text": is_named(type_.target(), "char")}
    if type_.code == gdb.TYPE_CODE_ARRAY:
        element = type_.target()
        form = "text" if is_named(element, "char") else "bytes" if is_named(element, "unsigned char") else "list"
        return {**common, "kind": "array", "element": describe_type(element), "count": element_count(type_), "form": form}
    if type_.code in RECORDS and not is_library_class(type_):
        fields = data_fields(type_)
        if fields and all(field.bitpos is not None for field in fields):
            return {**common, "kind": "record", "fields": [describe_field(field) for field in fields]}
    return {**common, "kind": "opaque"}


def describe_field(field: gdb.Field) -> dict:
    name = None if field.is_base_class else field.name or None
    return {"name": name, "bitOffset": field.bitpos, "bitSize": field.bitsize, "type": describe_type(field.type)}


def pointer_target(index: int) -> dict:
    return describe_type(pointer_targets[index])


def named_type(name: str) -> dict:
    return describe_type(gdb.parse_and_eval("(%s) 0" % name).type)


def global_symbols(name: str) -> list:
    # This comes first, as it makes GDB read the definition, where it might have stopped at an `extern`.
    statics = list(gdb.lookup_static_symbols(name))
    symbol = gdb.lookup_global_symbol(name)
    return [symbol] if symbol else statics


def scoped_symbol(name: str, pc: int):
    """What a name means at pc if that is not a global: a symbol, True for a member of `this`, or None."""
    block = gdb.block_for_pc(pc)
    if block is None:
        return None
    symbol, is_member = gdb.lookup_symbol(name, block)
    if is_member or symbol is None or symbol.addr_class == gdb.SYMBOL_LOC_UNRESOLVED:
        return is_member or None
    while not block.is_global:
        if any(candidate.name == symbol.name for candidate in block):
            return symbol
        block = block.superblock
    return None


def find_name(name: str, pc) -> dict:
    scoped = None if pc is None else scoped_symbol(name, pc)
    if scoped is True:
        return {"kind": "other"}
    symbols = [scoped] if scoped else global_symbols(name)
    if not symbols:
        try:
            gdb.execute("whatis " + name, to_string=True)
        except gdb.error as error:
            if str(error).startswith("No symbol"):
                return {"kind": "missing"}
        return {"kind": "other"}
    symbol = symbols[0]
    if not (symbol.is_variable or symbol.is_argument or symbol.addr_class == gdb.SYMBOL_LOC_UNRESOLVED):
        return {"kind": "other"}
    if len(symbols) > 1:
        return {"kind": "ambiguous", "files": [each.symtab.filename for each in symbols]}
    try:
        if symbol.needs_frame:
            return {"kind": "local", "type": describe_type(symbol.type)} if scoped else {"kind": "other"}
        value = symbol.value()
        return {"kind": "static", "address": int(value.address), "type": describe_type(value.type)}
    except (gdb.error, TypeError):
        return {"kind": "other"}


def find_source(pc: int) -> dict:
    line = gdb.find_pc_line(pc)
    block = gdb.block_for_pc(pc)
    while block is not None and block.function is None:
        block = block.superblock
    place = {"function": block.function.print_name} if block is not None else {}
    if line.symtab is not None and line.line > 0:
        place.update(file=line.symtab.filename, path=line.symtab.fullname(), line=line.line)
    return place


def selected_thread() -> int:
    return gdb.selected_thread().ptid[1]


def select_thread(tid: int) -> None:
    next(thread for thread in gdb.selected_inferior().threads() if thread.ptid[1] == tid).switch()


# Values, for everything else. The conversions are those of values.ts, and the tags those of node-gdb.ts.


def read_text(address: int) -> str:
    data = b""
    while b"\0" not in data:
        if len(data) > MAX_STRING:
            raise ValueError("the string at %#x is longer than the limit of 1 MiB" % address)
        at = address + len(data)
        data += bytes(gdb.selected_inferior().read_memory(at, PAGE_SIZE - at % PAGE_SIZE))
    return data.split(b"\0")[0].decode("utf-8", "replace")


def convert_integer(number: int):
    return number if abs(number) <= MAX_SAFE_INTEGER else {"bigint": str(number)}


def integer_of(value: gdb.Value) -> int:
    return int(value) if value.type.sizeof <= 8 else int(value.format_string(format="d" if plain(value.type).is_signed else "u"))


def convert_pointer(value: gdb.Value, type_: gdb.Type, nested: bool):
    if not is_named(type_.target(), "char"):
        return convert_integer(int(value))
    try:
        return read_text(int(value)) if int(value) else None
    except gdb.MemoryError:
        if not nested:
            raise
        return convert_integer(int(value))


def convert_array(value: gdb.Value, type_: gdb.Type, nested: bool):
    count = element_count(type_)
    is_text = is_named(type_.target(), "char")
    if is_text and count == 0 and not nested and value.address:
        return read_text(int(value.address))
    if count == 0 and not nested:
        raise ValueError("the length of this array is not known. Read its elements, or give a length as in *array@8")
    if not is_text and not is_named(type_.target(), "unsigned char"):
        return [convert(value[i], True) for i in range(count)]
    data = bytes(int(value[i]) & 0xFF for i in range(count))
    return data.split(b"\0")[0].decode("utf-8", "replace") if is_text else {"bytes": data.hex()}


def record_entries(value: gdb.Value, type_: gdb.Type) -> list:
    entries = []
    for field in data_fields(type_):
        if field.is_base_class or not field.name:
            if plain(field.type).code in RECORDS:
                entries += record_entries(value[field], plain(field.type))
        else:
            entries.append([field.name, convert(value[field], True)])
    return entries


def convert_with_printer(printer):
    hint = printer.display_hint() if hasattr(printer, "display_hint") else None
    if not hasattr(printer, "children"):
        shown = printer.to_string()
        if hasattr(shown, "address") and hasattr(shown, "length"):
            data = bytes(gdb.selected_inferior().read_memory(shown.address, shown.length)) if shown.length else b""
            return data.decode("utf-8", "replace")
        return convert(shown, True) if isinstance(shown, gdb.Value) else shown
    items = []
    for name, child in printer.children():
        if len(items) == MAX_ELEMENTS:
            raise ValueError("the container has more than %d elements" % MAX_ELEMENTS)
        items.append([name, convert(child, True) if isinstance(child, gdb.Value) else child])
    values = [value for _, value in items]
    if hint == "map":
        return {"map": list(zip(values[0::2], values[1::2]))}
    return values if all(name.startswith("[") for name, _ in items) else {"record": items}


def convert(value: gdb.Value, nested: bool):
    type_ = plain(value.type)
    if type_.code in REFERENCES:
        return convert(value.referenced_value(), nested)
    if type_.code in RECORDS:
        printer = gdb.default_visualizer(value) if is_library_class(type_) else None
        return convert_with_printer(printer) if printer else {"record": record_entries(value, type_)}
    if type_.code == gdb.TYPE_CODE_ARRAY:
        return convert_array(value, type_, nested)
    if type_.code == gdb.TYPE_CODE_FUNC:
        return int(value.address)
    if value.is_optimized_out:
        raise ValueError("the value has been optimised out")
    if type_.code in INTEGERS:
        return convert_integer(integer_of(value))
    if type_.code == gdb.TYPE_CODE_BOOL:
        return int(value) != 0
    if type_.code == gdb.TYPE_CODE_FLT:
        return float(value) if math.isfinite(float(value)) else {"float": json.dumps(float(value))}
    if type_.code == gdb.TYPE_CODE_ENUM:
        names = [field.name.split("::")[-1] for field in type_.fields() if field.enumval == int(value)]
        return names[0] if names else convert_integer(int(value))
    if type_.code == gdb.TYPE_CODE_PTR:
        return convert_pointer(value, type_, nested)
    if type_.code == gdb.TYPE_CODE_ERROR:
        raise ValueError("its type is unknown, as there is no debug information. Cast it")
    raise ValueError("a value of type %s has no TypeScript form" % value.type)


def evaluate(expression: str, purpose: str) -> dict:
    value = gdb.parse_and_eval(expression)
    if purpose == "condition":
        return {"value": bool(value)}
    if purpose == "read":
        return {"value": convert(value, False)}
    is_pointer = plain(value.type).code == gdb.TYPE_CODE_PTR
    converted = convert(value, True)
    return {"value": converted, "text": str(value), "identity": json.dumps(int(value) if is_pointer else converted)}


def call(request: str) -> None:
    name, parameters = json.loads(bytes.fromhex(request))
    try:
        reply = {"result": globals()[name](*parameters)}
    except Exception as error:
        reply = {"error": str(error) or type(error).__name__}
    print("\n" + json.dumps(reply))


load_printers()
