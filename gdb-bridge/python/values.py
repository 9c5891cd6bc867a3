"""Values in a running node. The conversions are those of values.ts, and the tags those of node-gdb.ts."""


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


def convert_child(child):
    return convert(child, True) if isinstance(child, gdb.Value) else child


def convert_library_object(value: gdb.Value, type_: gdb.Type):
    """A printer's own text is for people, and is never taken for a value."""
    name = class_name(type_)
    if name == "atomic":
        return convert(value.address.cast(type_.template_argument(0).pointer()).dereference(), True)
    if name == "array" and type_.template_argument(1) > 0:
        return convert(value["_M_elems"], True)
    printer = gdb.default_visualizer(value)
    hint = printer.display_hint() if hasattr(printer, "display_hint") else None
    text = printer.to_string() if hint == "string" else None
    if hasattr(text, "length"):
        return bytes(gdb.selected_inferior().read_memory(text.address, text.length) if text.length else b"").decode("utf-8", "replace")
    if not hasattr(printer, "children"):
        return {"record": record_entries(value, type_)}
    items = list(itertools.islice(printer.children(), MAX_ELEMENTS + 1))
    if len(items) > MAX_ELEMENTS:
        raise ValueError("the container has more than %d elements" % MAX_ELEMENTS)
    if name in SMART_POINTERS:
        return convert_integer(int(items[0][1]))
    values = [convert_child(child) for _, child in items]
    if name in ("optional", "variant"):
        return values[0] if values else None
    if hint == "map":
        return {"map": list(zip(values[0::2], values[1::2]))}
    names = [label for label, _ in items]
    return values if all(label.startswith("[") for label in names) else {"record": list(zip(names, values))}


def convert(value: gdb.Value, nested: bool):
    type_ = plain(value.type)
    if type_.code in REFERENCES:
        return convert(value.referenced_value(), nested)
    if type_.code in RECORDS:
        return convert_library_object(value, type_) if is_library_class(type_) else {"record": record_entries(value, type_)}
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


def evaluate(expression: str, purpose: str, binding, tid) -> dict:
    if binding:
        expression = bind_names(expression, binding["pc"], dict(binding["locals"]))
    with in_thread(tid):
        value = gdb.parse_and_eval(expression)
        if purpose == "condition":
            return {"value": bool(value)}
        if purpose == "read":
            return {"value": {} if plain(value.type).code == gdb.TYPE_CODE_VOID else convert(value, False)}
        if purpose == "place":
            if value.address is None:
                raise ValueError("it is not a whole object in memory, so it has no address")
            return {"value": "*(%s) %#x" % (value.address.type, int(value.address))}
        is_pointer = plain(value.type).code == gdb.TYPE_CODE_PTR
        converted = convert(value, True)
        return {"value": converted, "text": str(value), "identity": json.dumps(int(value) if is_pointer else converted)}
