"""Where a function's lines begin and where it calls, for stepping backwards. See Outline in symbols.ts."""

INSTRUCTION_PATTERN = re.compile(r"^\s*(?:=>)?\s*(0x[0-9a-f]+)[^\t]*\t((?:[0-9a-f]{2} ?)+)\s*\t(?:(?:notrack|bnd|addr32|data16|rex\S*) +)*(\w+)", re.M)


def outline(pc: int) -> dict:
    try:
        instructions = INSTRUCTION_PATTERN.findall(gdb.execute("disassemble /r %d" % pc, to_string=True))
    except gdb.error:
        instructions = []
    calls = [[int(at, 16), int(at, 16) + len(code.split())] for at, code, name in instructions if name.startswith("call")]
    places = [(int(at, 16), gdb.find_pc_line(int(at, 16))) for at, _, _ in instructions]
    lines = [[at, place.line] for at, place in places if place.symtab is not None and place.pc == at and place.line > 0]
    return {"entry": places[0][0] if places else 0, "lines": lines, "calls": calls}
