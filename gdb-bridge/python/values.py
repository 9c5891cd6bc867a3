"""Values in a running node. The conversions are those of values.ts, and the tags those of tagged.ts."""

# The address and type of each object that is being converted because a reference leads to it.
referents: list = []


class OptimisedOut(ValueError):
    pass


def read_c_string(address: int) -> bytes:
    data = b""
    while b"\0" not in data:
        if len(data) > MAX_STRING:
            raise ValueError("the string at %#x is longer than the limit of 1 MiB" % address)
        at = address + len(data)
        data += bytes(gdb.selected_inferior().read_memory(at, PAGE_SIZE - at % PAGE_SIZE))
    return data.split(b"\0")[0]


def decode_text(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def read_text(address: int) -> str:
    return decode_text(read_c_string(address))


def convert_integer(number: int):
    return number if abs(number) <= MAX_SAFE_INTEGER else {"bigint": str(number)}


def integer_of(value: gdb.Value) -> int:
    if value.is_optimized_out:
        raise OptimisedOut("the value has been optimised out")
    if value.type.sizeof <= 8:
        return int(value)
    return int(value.format_string(format="d" if plain(value.type).is_signed else "u"))


def incomplete_reason(type_: gdb.Type) -> str:
    return (
        "the debug information declares %s but does not define it. Build the file that does with -g, or this one with "
        "clang's -fstandalone-debug or GCC's -femit-class-debug-always" % (type_.name or type_)
    )


def check_available(value: gdb.Value, type_: gdb.Type) -> None:
    """Fails if nothing of the value is known, where GDB would give zeros or no members."""
    if type_.code == gdb.TYPE_CODE_ERROR:
        raise ValueError("its type is unknown, as there is no debug information. Cast it")
    if type_.code in RECORDS and is_incomplete(type_):
        raise ValueError(incomplete_reason(type_))
    if type_.code == gdb.TYPE_CODE_ARRAY and plain(type_.target()).sizeof == 0 and not has_no_length(type_):
        check_available(gdb.Value(b"", type_.target()), plain(type_.target()))
    if value.address is not None:
        return
    if value.is_optimized_out and value.format_string(raw=True) == "<optimized out>":
        raise OptimisedOut("the value has been optimised out")
    if type_.code == gdb.TYPE_CODE_PTR and "<synthetic pointer>" in value.format_string(raw=True, max_elements=1):
        raise OptimisedOut("the pointer has been optimised out. What it points to may still be read")


def convert_pointer(value: gdb.Value, type_: gdb.Type, nested: bool):
    if not is_named(type_.target(), "char"):
        return convert_integer(int(value))
    try:
        return read_text(int(value)) if int(value) else None
    except gdb.MemoryError:
        if not nested:
            raise
        return convert_integer(int(value))


def convert_elements(address: int, element: gdb.Type, count: int) -> list:
    if count > MAX_ELEMENTS:
        raise ValueError("it has more than the limit of %d elements. Read a part, or read it as bytes" % MAX_ELEMENTS)
    size = element.sizeof
    if element.code in INTEGERS and is_little_endian(element):
        data, signed = read_bytes(address, count * size), element.is_signed
        numbers = (int.from_bytes(data[at : at + size], "little", signed=signed) for at in range(0, len(data), size))
        return [convert_integer(number) for number in numbers]
    if count * size == 0:
        return [convert(gdb.Value(b"", element), True) for _ in range(count)]
    array = gdb.Value(address).cast(element.array(count - 1).pointer()).dereference()
    fetch_whole(array)
    return [convert(array[i], True) for i in range(count)]


def convert_array(value: gdb.Value, type_: gdb.Type, nested: bool):
    count, form = element_count(type_), array_form(type_)
    if form == "text" and count == 0 and not nested and value.address:
        return read_text(int(value.address))
    if count == 0 and not nested:
        raise ValueError("the length of this array is not known. Read its elements, or give a length as in *array@8")
    if form == "bytes":
        return {"bytes": bytes_of(value).hex()}
    if form == "text":
        text, _, rest = bytes_of(value).partition(b"\0")
        return {"text": decode_text(text), "afterNul": rest.hex()} if any(rest) else decode_text(text)
    if value.address is not None:
        return convert_elements(int(value.address), plain(type_.target()), count)
    return [convert(value[i], True) for i in range(count)]


def convert_member(record: gdb.Value, member):
    field = member.path[-1]
    type_ = plain(field.type)
    if type_.code in RECORDS and is_incomplete(type_):
        return unconvertible(incomplete_reason(type_), None)
    try:
        return convert(member_value(record, member), True)
    except OptimisedOut:
        raise OptimisedOut("its member %s has been optimised out. Read the others one by one" % member.key) from None


def convert_record(value: gdb.Value, type_: gdb.Type) -> dict:
    fetch_whole(value)
    members = [member for member in members_of(type_) if not has_no_length(plain(member.path[-1].type))]
    return {"record": [[member.key, convert_member(value, member)] for member in members]}


def convert_referent(value: gdb.Value, nested: bool):
    if value.address is None:
        return convert(value, nested)
    referent = (int(value.address), str(plain(value.type)))
    if referent in referents:
        reason = "this reference leads back to an object that holds it. Read its members, or its address"
        return unconvertible(reason, referent[0].to_bytes(8, "little"))
    referents.append(referent)
    try:
        return convert(value, nested)
    finally:
        referents.pop()


def convert(value: gdb.Value, nested: bool):
    type_ = plain(value.type)
    if type_.code in REFERENCES:
        return convert_referent(value.referenced_value(), nested)
    if type_.code == gdb.TYPE_CODE_FUNC:
        return int(value.address)
    if type_.code == gdb.TYPE_CODE_VOID:
        return 0  # GDB takes a std::nullptr_t for void.
    check_available(value, type_)
    if type_.code in RECORDS:
        return convert_library_object(value, type_) if is_library_class(type_) else convert_record(value, type_)
    if type_.code == gdb.TYPE_CODE_ARRAY:
        return convert_array(value, type_, nested)
    if value.is_optimized_out:
        raise OptimisedOut("the value has been optimised out")
    if type_.code in INTEGERS:
        return convert_integer(integer_of(value))
    if type_.code == gdb.TYPE_CODE_BOOL:
        return {0: False, 1: True}.get(int(value), int(value) % (1 << 8 * type_.sizeof))
    if type_.code == gdb.TYPE_CODE_FLT:
        return convert_float(value, type_)
    if type_.code == gdb.TYPE_CODE_COMPLEX:
        return convert_complex(value, type_)
    if type_.code == gdb.TYPE_CODE_ENUM:
        number = integer_of(value)
        return enumerator_names(type_).get(number % (1 << 8 * type_.sizeof), convert_integer(number))
    if type_.code == gdb.TYPE_CODE_PTR:
        return convert_pointer(value, type_, nested)
    return unconvertible("a value of type %s has no TypeScript form. Read it as bytes" % value.type, bytes_of(value))


def check_comparable(converted) -> None:
    """Fails if a part of the value could change without a watch seeing it."""
    if isinstance(converted, dict) and converted.get("data", "") is None:
        raise ValueError(converted["unconvertible"])
    if isinstance(converted, (dict, list)):
        for part in converted.values() if isinstance(converted, dict) else converted:
            check_comparable(part)


def evaluate_as_bytes(value: gdb.Value) -> dict:
    data = value_as_bytes(value)
    if data is None:
        return {"value": None, "text": "0x0", "identity": "null"}
    text = "{%s%s}" % (", ".join(map(str, data[:64])), "..." if len(data) > 64 else "")
    return {"value": {"bytes": data.hex()}, "text": text, "identity": data.hex()}


def evaluate(expression: str, purpose: str, binding, tid) -> dict:
    expression, as_bytes = split_as_bytes(expression)
    if binding:
        expression = bind_names(expression, binding["pc"], dict(binding["locals"]))
    with in_thread(tid):
        check_pieces(expression)
        value = gdb.parse_and_eval(expression) if purpose == "place" else evaluate_value(expression)
        if purpose == "condition":
            return {"value": bool(value)}
        if purpose == "place":
            if value.address is None or named_bit_field(expression) is not None:
                raise ValueError("it is not a whole object in memory, so it has no address")
            suffix = " as bytes" if as_bytes else ""
            return {"value": "*(%s) %#x%s" % (value.address.type, int(value.address), suffix)}
        if as_bytes:
            return evaluate_as_bytes(value)
        if purpose == "read":
            return {"value": {} if plain(value.type).code == gdb.TYPE_CODE_VOID else convert(value, False)}
        is_pointer = plain(value.type).code == gdb.TYPE_CODE_PTR
        converted = convert(value, True)
        check_comparable(converted)
        return {"value": converted, "text": str(value), "identity": json.dumps(int(value) if is_pointer else converted)}
