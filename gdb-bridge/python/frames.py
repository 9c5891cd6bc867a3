"""Frames that a watch is bound to, and expressions in their scope. See BoundFrame in node-gdb.ts."""

NAME_PATTERN = re.compile(r""""(?:[^\\"]|\\.)*"|'(?:[^\\']|\\.)*'|(?:\.|->|::|\$|\bstruct\b|\bunion\b|\benum\b)\s*\w+|\w+\s*(?=::)|\d\w*|(\w+)""")
MAX_FRAMES = 100000


def selected_thread() -> int:
    return gdb.selected_thread().ptid[1]


def select_thread(tid: int) -> None:
    next(thread for thread in gdb.selected_inferior().threads() if thread.ptid[1] == tid).switch()


@contextlib.contextmanager
def in_thread(tid):
    """Leaves the user's selection as it was."""
    if tid is None or tid == selected_thread():
        yield
        return
    thread, level = gdb.selected_thread(), gdb.selected_frame().level()
    select_thread(tid)
    try:
        yield
    finally:
        thread.switch()
        gdb.execute("select-frame level %d" % level, to_string=True)


def scope_pc(frame: gdb.Frame) -> int:
    """A caller's pc is its return address, which may lie in the next block."""
    newer = frame.newer()
    while newer is not None and newer.type() == gdb.INLINE_FRAME:
        newer = newer.newer()
    return frame.pc() - int(newer is not None and newer.type() != gdb.SIGTRAMP_FRAME)


def caller_of(frame: gdb.Frame):
    """The frame that a real return leads to."""
    while frame is not None and frame.type() == gdb.INLINE_FRAME:
        frame = frame.older()
    frame = frame and frame.older()
    while frame is not None and frame.type() == gdb.TAILCALL_FRAME:
        frame = frame.older()
    return frame


def stack_pointer(frame: gdb.Frame) -> int:
    return int(frame.read_register("rsp"))


def place_of_local(symbol: gdb.Symbol, frame: gdb.Frame):
    """Its address, or why it has none that lasts."""
    if symbol.type.dynamic and plain(symbol.type).code != gdb.TYPE_CODE_PTR:
        return "has a variable length"
    try:
        value = symbol.value(frame)
        if value.is_optimized_out:
            return "has been optimised out"
        if "multi-location" in gdb.execute("info address " + symbol.name, to_string=True):
            return "is moved about by the optimiser"
        # The address of a reference is that of what it refers to.
        return int(value.address) if value.address is not None else "is kept in a register"
    except gdb.error as error:
        return "cannot be found (%s)" % error


def bind_frame() -> dict:
    frame = gdb.selected_frame()
    locals_ = {}
    try:
        block = frame.block()
    except RuntimeError:
        block = None
    while block is not None and not block.is_static:
        for symbol in block:
            if (symbol.is_variable or symbol.is_argument) and symbol.needs_frame and symbol.name not in locals_:
                locals_[symbol.name] = place_of_local(symbol, frame)
        block = None if block.function else block.superblock
    caller = caller_of(frame)
    return {
        "pc": scope_pc(frame),
        "thread": selected_thread(),
        "function": frame.name() or "??",
        "base": stack_pointer(caller) if caller else 0,
        "returnAddress": caller.pc() if caller else 0,
        "locals": list(locals_.items()),
    }


def has_frame(tid: int, base: int, return_address: int):
    """None if the stack cannot be unwound that far."""
    with in_thread(tid):
        frame = gdb.newest_frame()
        for _ in range(MAX_FRAMES):
            caller = caller_of(frame)
            if caller is None:
                return False if stack_pointer(frame) >= base else None
            if stack_pointer(caller) == base and caller.pc() == return_address:
                return True
            frame = caller
    return None


def bind_names(expression: str, pc: int, locals_: dict) -> str:
    """Puts convenience variables in place of the names that mean something else at pc than in global scope."""

    def local(name: str, symbol: gdb.Symbol) -> gdb.Value:
        place = locals_.get(name, "is not in the frame where the watch was set")
        if isinstance(place, str):
            raise ValueError('"%s" %s' % (name, place))
        type_ = plain(symbol.type).target() if plain(symbol.type).code in REFERENCES else symbol.type
        return gdb.Value(place).cast(type_.pointer())

    def replace(match) -> str:
        name = match.group(1)
        symbol = name and scoped_symbol(name, pc)
        if symbol is True:
            return "%s->%s" % (bind_names("this", pc, locals_), name)
        is_variable = symbol and (symbol.is_variable or symbol.is_argument)
        if not is_variable or (symbol.needs_frame and is_in_file_scope(symbol, pc)):  # That is a thread-local.
            return match.group(0)
        gdb.set_convenience_variable("_friday_" + name, local(name, symbol) if symbol.needs_frame else symbol.value().address)
        return "(*$_friday_%s)" % name

    return NAME_PATTERN.sub(replace, expression)


def frame_base(frame=None) -> int:
    caller = caller_of(frame or gdb.newest_frame())
    return stack_pointer(caller) if caller else 0


def source_frames() -> list:
    """From the selected frame outwards, the first two real ones that have source."""
    frames, frame = [], gdb.selected_frame()
    while frame is not None and len(frames) < 2:
        if frame.type() == gdb.NORMAL_FRAME and frame.find_sal().symtab is not None:
            frames.append({"pc": scope_pc(frame), "base": frame_base(frame), "thread": selected_thread()})
        frame = frame.older()
    return frames
