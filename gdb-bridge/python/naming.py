"""Names the variable at an address, as the code around the current frame would."""

MAX_NAMING_FRAMES = 16
MAX_POINTERS_FOLLOWED = 2
MAX_POINTERS_TRIED = 512


def part_at(name: str, type_: gdb.Type, offset: int, arrow: bool = False) -> str:
    """Goes down to a scalar, or to one of the C library's own types, such as a mutex."""
    bare = plain(type_)
    is_opaque = re.match(r"pthread_|sem_t$|std::(\w*mutex|atomic|condition_variable)", str(type_.unqualified()))
    if bare.code == gdb.TYPE_CODE_ARRAY and not arrow:
        index, offset = divmod(offset, max(bare.target().sizeof, 1))
        return part_at("%s[%d]" % (name, index), bare.target(), offset)
    for field in data_fields(bare) if bare.code in RECORDS and not is_opaque else []:
        if 0 <= offset - field.bitpos // 8 < field.type.sizeof:
            if field.is_base_class or not field.name:
                return part_at(name, field.type, offset - field.bitpos // 8, arrow)
            return part_at(name + ("->" if arrow else ".") + field.name, field.type, offset - field.bitpos // 8)
    return "*" + name if arrow else name


def variables_in_reach():
    frame = gdb.newest_frame()
    globals_ = []
    for _ in range(MAX_NAMING_FRAMES):
        try:
            block = frame.block()
        except RuntimeError:
            block = None
        while block is not None:
            for symbol in block:
                if symbol.is_variable or symbol.is_argument:
                    if block.is_global or block.is_static:
                        globals_.append((symbol, frame))
                    else:
                        yield symbol, frame
            block = block.superblock
        frame = frame.older()
        if frame is None:
            break
    yield from globals_


def pointers_in(name: str, value: gdb.Value):
    type_ = plain(value.type)
    if type_.code == gdb.TYPE_CODE_PTR and plain(type_.target()).code != gdb.TYPE_CODE_VOID and int(value):
        yield name, value


def name_through(pointers: list, address: int):
    for _ in range(MAX_POINTERS_FOLLOWED):
        further = []
        for name, pointer in pointers[:MAX_POINTERS_TRIED]:
            target = plain(pointer.type).target()
            if 0 <= address - int(pointer) < target.sizeof:
                return part_at(name, target, address - int(pointer), True)
            for field in data_fields(plain(target)) if plain(target).code in RECORDS else []:
                with contextlib.suppress(gdb.error):
                    further.extend(pointers_in("%s->%s" % (name, field.name), pointer.dereference()[field]))
        pointers = further
    return None


def name_variable(address: int):
    """None if neither a variable in reach holds it, nor anything that such a one points to, nor a symbol."""
    pointers = []
    for symbol, frame in variables_in_reach():
        with contextlib.suppress(gdb.error):
            value = symbol.value(frame)
            if value.address is not None and 0 <= address - int(value.address) < value.type.sizeof:
                return part_at(symbol.print_name, value.type, address - int(value.address))
            pointers.extend(pointers_in(symbol.print_name, value))
    found = re.match(r"(.+?)( \+ \d+)? in section", gdb.execute("info symbol %d" % address, to_string=True))
    return found.group(1) + (found.group(2) or "").replace(" ", "") if found else name_through(pointers, address)
