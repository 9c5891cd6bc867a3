"""Run in a node's GDB. Prints every thread's registers, and a hash of the data, heap, stacks and shared memory."""

import hashlib
import re

import gdb

PAGE = 4096


def around(address, below, above):
    return range((address - below) // PAGE, (address + above) // PAGE + 1)


def digest():
    pages = set()
    for start, end in re.findall(r"0x(\w+) - 0x(\w+) is \.(?:data|bss|got)", gdb.execute("info files", to_string=True)):
        pages.update(around(int(start, 16), 0, int(end, 16) - int(start, 16)))
    for pointer in ("(long) __curbrk", "(long) shared"):
        try:
            pages.update(around(int(gdb.parse_and_eval(pointer)), 40 * PAGE, 0))
        except gdb.error:
            pass  # The program has no such thing.
    selected = gdb.selected_thread()
    for thread in sorted(gdb.selected_inferior().threads(), key=lambda each: each.ptid):
        thread.switch()
        registers = [int(gdb.newest_frame().read_register(name)) for name in "rsp fs_base rip rax rbx rcx rdx rsi rdi rbp".split()]
        print(thread.ptid[1], registers)
        pages.update(around(registers[0], 4 * PAGE, 4 * PAGE), around(registers[1], PAGE, PAGE))
    selected.switch()
    total, count = hashlib.sha256(), 0
    for page in sorted(pages):
        try:
            total.update(gdb.selected_inferior().read_memory(page * PAGE, PAGE))
            count += 1
        except (gdb.MemoryError, OverflowError):
            pass  # It is not mapped.
    print(count, "pages", total.hexdigest())


digest()
