"""Names and types, for probes and for the expressions that friday compiles into memory reads (types.ts)."""

pointer_targets: list = []


def describe_type(declared: gdb.Type) -> dict:
    type_ = plain(declared)
    common = {"name": str(declared), "size": type_.sizeof}
    if type_.dynamic and type_.code != gdb.TYPE_CODE_PTR:
        return {**common, "kind": "opaque"}
    is_number = type_.code in (*INTEGERS, gdb.TYPE_CODE_ENUM) or type_.name in ("float", "double")
    if is_number and type_.sizeof and not is_little_endian(type_):
        return {**common, "kind": "opaque"}
    if type_.code in INTEGERS:
        return {**common, "kind": "integer", "signed": type_.is_signed}
    if type_.code == gdb.TYPE_CODE_BOOL:
        return {**common, "kind": "bool"}
    if type_.code == gdb.TYPE_CODE_FLT and type_.name in ("float", "double"):
        return {**common, "kind": "float"}
    if type_.code == gdb.TYPE_CODE_ENUM:
        names = enumerator_names(type_)
        return {**common, "kind": "enum", "signed": int(gdb.Value(-1).cast(type_)) < 0, "names": names}
    if type_.code == gdb.TYPE_CODE_PTR:
        pointer_targets.append(type_.target())
        return {**common, "kind": "pointer", "target": len(pointer_targets) - 1, "text": is_named(type_.target(), "char")}
    if type_.code == gdb.TYPE_CODE_ARRAY:
        element = describe_type(type_.target())
        return {**common, "kind": "array", "element": element, "count": element_count(type_), "form": array_form(type_)}
    if type_.code in RECORDS and not is_library_class(type_) and not is_incomplete(type_):
        return {**common, "kind": "record", "fields": [describe_field(member) for member in members_of(type_)]}
    return {**common, "kind": "opaque"}


def describe_field(member) -> dict:
    field, offset = member.path[-1], bit_offset(member)
    type_ = describe_type(field.type) if offset is not None else {"name": str(field.type), "size": 0, "kind": "opaque"}
    return {"name": member.key, "bitOffset": offset or 0, "bitSize": field.bitsize, "type": type_}


def pointer_target(index: int) -> dict:
    return describe_type(pointer_targets[index])


def named_type(name: str, pc) -> dict:
    """`name` is that of a pointer type."""
    block = None if pc is None else gdb.block_for_pc(pc)
    if block is None:
        return describe_type(gdb.parse_and_eval("(%s) 0" % name).type)
    type_ = gdb.lookup_type(name.rstrip("* "), block)
    for _ in range(name.count("*")):
        type_ = type_.pointer()
    return describe_type(type_)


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


def is_in_file_scope(symbol: gdb.Symbol, pc: int) -> bool:
    block = gdb.block_for_pc(pc)
    while not block.is_static:
        if any(candidate.name == symbol.name for candidate in block):
            return False
        block = block.superblock
    return True


def is_thread_local(name: str) -> bool:
    try:
        return "thread-local" in gdb.execute("info address " + name, to_string=True)
    except gdb.error:
        return False


def describe_function(symbol: gdb.Symbol) -> dict:
    """Only a C function with a prototype. Any other may be overloaded, or take its arguments differently."""
    type_ = plain(symbol.type)
    if symbol.linkage_name != symbol.name or str(type_).endswith(("...)", "()")) or symbol.symtab.filename[-2:] not in (".c", ".h"):
        return {"kind": "other"}
    return {
        "kind": "function",
        "address": int(symbol.value().address),
        "parameters": [describe_type(field.type) for field in type_.fields()],
        "result": describe_type(type_.target()),
    }


def find_name(name: str, pc) -> dict:
    scoped = None if pc is None else scoped_symbol(name, pc)
    if scoped is True:
        return {"kind": "member"}
    is_local = scoped is not None and scoped.needs_frame and not is_in_file_scope(scoped, pc)
    if not is_local and is_thread_local(name):
        return {"kind": "threadLocal"}
    symbols = [scoped] if scoped else global_symbols(name)
    if not symbols:
        try:
            gdb.execute("whatis " + name, to_string=True)
        except gdb.error as error:
            if str(error).startswith("No symbol"):
                return {"kind": "missing"}
        return {"kind": "other"}
    symbol = symbols[0]
    if symbol.is_function and len(symbols) == 1:
        return describe_function(symbol)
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


def check_watch(expression: str) -> None:
    """Fails if it cannot be watched."""
    expression, as_bytes = split_as_bytes(expression)
    if "no debug info" in gdb.execute("whatis (%s)" % expression, to_string=True):
        raise ValueError("The type of %s is unknown, as there is no debug information. Cast it, as in (int) name" % expression)
    try:
        type_ = plain(gdb.parse_and_eval("(typeof(&(%s))) 0" % expression).type.target())
    except gdb.error:
        return  # It is computed, and has no address.
    if type_.code == gdb.TYPE_CODE_FUNC:
        raise ValueError("%s is a function, which never changes. Use break" % expression)
    if type_.code == gdb.TYPE_CODE_ARRAY and element_count(type_) == 0:
        raise ValueError("The length of %s is not known. Give one, as in *%s@8" % (expression, expression))
    if as_bytes:
        check_has_bytes(type_)


def find_source(pc: int) -> dict:
    line = gdb.find_pc_line(pc)
    block = gdb.block_for_pc(pc)
    while block is not None and block.function is None:
        block = block.superblock
    place = {"function": block.function.print_name} if block is not None else {}
    if line.symtab is not None and line.line > 0:
        place.update(file=line.symtab.filename, path=line.symtab.fullname(), line=line.line)
    return place
