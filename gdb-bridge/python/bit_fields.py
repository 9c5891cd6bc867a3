"""Makes up for how GDB treats bit-fields: it reads them into a signed 64-bit word, and gives them an address."""

import re
from typing import TYPE_CHECKING, Optional

import gdb

if TYPE_CHECKING:
    from common import INTEGERS, RECORDS, REFERENCES, plain
    from members import members_of
    from raw_bytes import bytes_of, read_bytes

LAST_MEMBER_PATTERN = re.compile(r"(.+)(\.|->)\s*(\w+)\s*")
PLAIN_PATH_PATTERN = re.compile(r"(?:[\w$:.\s]|->)*")


def field_value(record: gdb.Value, field: gdb.Field) -> gdb.Value:
    type_ = plain(field.type)
    if not field.bitsize or (type_.sizeof <= 8 and field.bitpos % 8 + field.bitsize <= 64):
        # GDB matches types by name, and so does not know the fields of a nameless struct that is const or volatile.
        return (record if field.parent_type.name else record.cast(field.parent_type))[field]
    start, end = field.bitpos // 8, (field.bitpos + field.bitsize + 7) // 8
    in_memory = record.address is not None
    data = read_bytes(int(record.address) + start, end - start) if in_memory else bytes_of(record)[start:end]
    number = (int.from_bytes(data, "little") >> field.bitpos % 8) % (1 << field.bitsize)
    signed = type_.is_signed if type_.code in INTEGERS else int(gdb.Value(-1).cast(type_)) < 0
    if signed and number >> (field.bitsize - 1):
        number -= 1 << field.bitsize
    return gdb.Value(number.to_bytes(type_.sizeof, "little", signed=signed), type_)


def is_access_path(expression: str) -> bool:
    """Whether it has no operator outside brackets but `.` and `->`, and can be evaluated again without any effect."""
    if re.search(r"=|\+\+|--|[\w)\]]\s*\(", expression):
        return False
    count = 1
    while count:
        expression, count = re.subn(r"\([^()]*\)|\[[^\[\]]*\]", "", expression)
    return PLAIN_PATH_PATTERN.fullmatch(expression) is not None


def named_bit_field(expression: str) -> Optional[gdb.Value]:
    """The value of an expression such as `a->b[i].c`, if that is a bit-field."""
    match = LAST_MEMBER_PATTERN.fullmatch(expression)
    if not match or not is_access_path(expression):
        return None
    record = gdb.parse_and_eval(f"({match[1]})")
    while plain(record.type).code in (gdb.TYPE_CODE_PTR, *REFERENCES):
        record = record.referenced_value()
    members = members_of(plain(record.type)) if plain(record.type).code in RECORDS else []
    paths = [member.path for member in members if member.key == match[3] and member.path[-1].bitsize]
    if not paths:
        return None
    for field in paths[0]:
        record = field_value(record, field)
    return record


def evaluate_value(expression: str) -> gdb.Value:
    value = gdb.parse_and_eval(expression)
    type_ = plain(value.type)
    if type_.code not in (*INTEGERS, gdb.TYPE_CODE_ENUM):
        return value
    try:
        value.fetch_lazy()
    except gdb.error as error:
        exact = named_bit_field(expression) if " 8 bytes" in str(error) else None
        if exact is None:
            raise
        return exact
    exact = named_bit_field(expression) if type_.sizeof > 8 else None
    return value if exact is None else exact
