"""What a watch needs to know: whether a name can be watched, and when the update of a container is over."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Optional

import gdb

if TYPE_CHECKING:
    from frames import bind_names, caller_of, in_thread
    from raw_bytes import split_as_bytes
    from symbols import global_symbols, scoped_symbol

MAX_UPDATE_FRAMES = 200
MEMBER_FUNCTION = re.compile(
    r"(?:^| )std::(?:__cxx11::|__cxx1998::|__debug::|__\d+::)?"
    r"(?:vector|basic_string|string|deque|list|forward_list|(?:unordered_)?(?:multi)?(?:map|set)"
    r"|stack|queue|priority_queue|_Rb_tree|_Hashtable|_(?:Vector|Bvector|Deque|List|Fwd_list)_base"
    r"|__detail::_Map_base|__detail::_Insert(?:_base)?)::(~?)"
)
DEALLOCATOR = re.compile(r"(?:__GI_)?(?:__libc_|_int_|c)?free$|operator delete")
LIBRARY_FUNCTION = re.compile(
    r"(?:^| )(?:std|__gnu_\w+)::\S*(?:operator.*)?$|^_|^operator (?:new|delete)|^(?:mem(?:cpy|move|set)|malloc|c?free)$"
)
JUMP_TARGET = re.compile(r"(?:bnd |notrack )?(j\w+|loop\w*)\s+(0x[0-9a-f]+)?")
LEAVES_FUNCTION = re.compile(r"(?:repz? |bnd )?ret|ud2|hlt")
CHANGES_FLOW = re.compile(r"(?:repz? |bnd |notrack )?(?:j|loop|call|ret|ud2|hlt)")
MAX_INTERLEAVED = 16


def why_unwatchable(name: str, pc: Optional[int]) -> Optional[dict[str, Any]]:
    """For a variable with static storage. `isConstant` says that it has a value all the same."""
    scoped = None if pc is None else scoped_symbol(name, pc)
    symbols = [] if scoped is True else [scoped] if scoped else global_symbols(name)
    if len(symbols) != 1:
        return None
    (symbol,) = symbols
    if symbol.addr_class == gdb.SYMBOL_LOC_OPTIMIZED_OUT:
        return {"why": "has been optimised out", "isConstant": False}
    if symbol.is_constant or symbol.addr_class == gdb.SYMBOL_LOC_CONST_BYTES:
        return {"why": "is a constant with no address", "isConstant": True}
    if symbol.addr_class != gdb.SYMBOL_LOC_COMPUTED or symbol.needs_frame:
        return None
    try:
        value = symbol.value()
        if value.is_optimized_out:
            return {"why": "has been optimised out, in whole or in part", "isConstant": False}
    except gdb.error:
        return None
    return None


def without_template_arguments(name: str) -> str:
    count = 1
    while count:
        name, count = re.subn(r"<[^<>]*>", "", name)
    return name.split("(")[0]


def is_library_function(full_name: str) -> bool:
    """One with no name is taken to be internal to a stripped library."""
    name = without_template_arguments(full_name)
    return not full_name or bool(LIBRARY_FUNCTION.search(name) or MEMBER_FUNCTION.search(name))


def functions_at(pc: int) -> list[gdb.Block]:
    """The inlined calls around an instruction from the innermost, and last the real function."""
    blocks, block = [], gdb.block_for_pc(pc)
    while block is not None:
        if block.function is not None:
            blocks.append(block)
        block = block.superblock
    return blocks


def running_calls(writer: int) -> Iterator[tuple[str, gdb.Frame, int, Optional[gdb.Block]]]:
    """From the write outwards: each call's name, its real frame, the instruction there, and its block if it is inlined.

    GDB's own inline frames would be those of the instruction after the write, which may belong to another call.
    """
    frame, pc = gdb.newest_frame(), writer
    while frame is not None and pc > 0:
        while frame.type() == gdb.INLINE_FRAME:
            frame = frame.older()
        for block in functions_at(pc)[:-1]:
            yield block.function.name, frame, pc, block
        yield frame.name() or "", frame, pc, None
        frame = frame.older()
        pc = frame.pc() - 1 if frame is not None else 0


def is_in_call(pc: int, inlined: gdb.Block) -> bool:
    identity = (inlined.start, inlined.end, inlined.function.name)
    return any((block.start, block.end, block.function.name) == identity for block in functions_at(pc))


def is_interleaved(frame: gdb.Frame, pc: int, inlined: gdb.Block) -> bool:
    """Whether this is part of another inlined call, put into the middle of this one by the optimiser."""
    for instruction in frame.architecture().disassemble(pc, count=MAX_INTERLEAVED):
        if is_in_call(instruction["addr"], inlined):
            return True
        if len(functions_at(instruction["addr"])) < 2 or CHANGES_FLOW.match(instruction["asm"]):
            break
    return False


def inlined_exits(frame: gdb.Frame, inlined: gdb.Block) -> list[int]:
    """The first instructions after an inlined call that the frame can come to. Calls are taken to return."""
    exits, seen, waiting = [], set(), [frame.pc()]
    while waiting:
        pc = waiting.pop()
        if pc in seen:
            continue
        seen.add(pc)
        (instruction,) = frame.architecture().disassemble(pc)
        jump = JUMP_TARGET.match(instruction["asm"])
        is_last = LEAVES_FUNCTION.match(instruction["asm"]) or (jump and not jump[2])
        if is_last or not (is_in_call(pc, inlined) or is_interleaved(frame, pc, inlined)):
            exits.append(pc)
            continue
        if jump:
            waiting.append(int(jump[2], 16))
        if not (jump and jump[1].startswith("jmp")):
            waiting.append(pc + instruction["length"])
    return exits


def object_of(frame: gdb.Frame, pc: int, inlined: Optional[gdb.Block]) -> Optional[dict[str, int]]:
    """The bytes of `*this` in a call, unless the debug information does not have them."""
    for block in [inlined] if inlined is not None else functions_at(pc)[-1:]:
        for symbol in block:
            if symbol.name == "this":
                try:
                    this = symbol.value(frame)
                    return {"start": int(this), "end": int(this) + this.type.strip_typedefs().target().sizeof}
                except gdb.error:
                    return None
    return None


def container_calls(writer: int) -> dict[str, Any]:
    """What the thread is doing whose instruction at `writer` has just written. See ContainerCalls in node-gdb.ts."""
    calls: list[dict[str, Any]] = []
    is_freeing, is_direct = False, True
    running = itertools.islice(running_calls(writer), MAX_UPDATE_FRAMES)
    for is_library, group in itertools.groupby(running, lambda call: is_library_function(call[0])):
        outermost, objects = None, []
        for full_name, frame, pc, inlined in group if is_library else []:
            name = without_template_arguments(full_name)
            match = MEMBER_FUNCTION.search(name)
            is_freeing |= DEALLOCATOR.match(name) is not None
            if match:
                outermost, is_destructor = (frame, pc, inlined), bool(match[1])
                objects.append(object_of(frame, pc, inlined))
        if outermost is not None:
            update = {"kind": "destroying"} if is_destructor else update_by(writer, *outermost)
            calls.append({"update": update, "objects": [each for each in objects if each], "isDirect": is_direct})
        is_direct = False
    return {"calls": calls, "isFreeing": is_freeing}


def container_calls_of(tid: Optional[int]) -> dict[str, Any]:
    """Like `container_calls`, for a thread that need not have written."""
    with in_thread(tid):
        return container_calls(gdb.newest_frame().pc())


def update_by(writer: int, frame: gdb.Frame, pc: int, inlined: Optional[gdb.Block]) -> dict[str, Any]:
    """Where a call of a member function ends. See ContainerUpdate in node-gdb.ts."""
    if inlined is not None:
        exits = inlined_exits(frame, inlined)
        is_over = pc == writer and frame.pc() in exits
        return {"kind": "updating", "place": pc, "exits": [] if is_over else exits, "isInlined": True}
    caller = caller_of(frame)
    if caller is None:
        return {"kind": "none"}
    return {"kind": "updating", "place": caller.pc() - 1, "exits": [caller.pc()], "isInlined": False}


def unwind_first_frames() -> None:
    with contextlib.suppress(gdb.error):
        caller = gdb.selected_frame().older()
        if caller is not None:
            caller.unwind_stop_reason()


def read_object(expression: str, binding: Optional[dict[str, Any]], tid: Optional[int]) -> None:
    """Reads the way to an object and its own bytes, but not what it points to."""
    expression, _ = split_as_bytes(expression)
    if binding:
        expression = bind_names(expression, binding["pc"], dict(binding["locals"]))
    with in_thread(tid):
        gdb.parse_and_eval(expression).fetch_lazy()
