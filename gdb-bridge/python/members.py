"""The members of a struct, class or union, under the keys that they have in a script's object."""

from collections import Counter
from typing import TYPE_CHECKING, NamedTuple, Optional

import gdb

if TYPE_CHECKING:
    from bit_fields import field_value
    from common import RECORDS, data_fields, plain
    from containers import holds_elements


class Member(NamedTuple):
    key: str
    # The base classes and anonymous members that lead to it, and then its own field.
    path: list[gdb.Field]


def is_incomplete(record: gdb.Type) -> bool:
    """Whether the debug information only declares it. An empty struct of GNU C has no size and no fields either."""
    if record.sizeof or record.fields():
        return False
    return "<incomplete type>" in gdb.Value(b"", record).format_string(raw=True)


def bit_offset(member: Member) -> Optional[int]:
    """None within a virtual base, whose place only the object knows."""
    offsets = [field.bitpos for field in member.path]
    return None if None in offsets else sum(offsets)


def place_in_virtual_base(member: Member) -> Optional[tuple[object, ...]]:
    """The same for a member of a virtual base by whichever path it is inherited."""
    virtual = [i for i, field in enumerate(member.path) if field.bitpos is None]
    return tuple((field.name, field.bitpos) for field in member.path[virtual[-1] :]) if virtual else None


def members_through(field: gdb.Field) -> list[Member]:
    """What one field adds to its record."""
    if field.name and not field.is_base_class:
        return [Member(field.name, [field])]
    type_ = plain(field.type)
    if type_.code not in RECORDS:
        return []
    if field.is_base_class and (holds_elements(type_) or is_incomplete(type_)):
        return [Member(field.name.split("<")[0].replace("__cxx11::", ""), [field])]
    return [Member(key, [field, *path]) for key, path in members_of(type_)]


def members_of(record: gdb.Type) -> list[Member]:
    """An inherited member whose name is hidden or ambiguous has a key such as `Base::id`."""
    members = []
    shared = set()
    for field in data_fields(record):
        for member in members_through(field):
            place = place_in_virtual_base(member)
            if place is None or place not in shared:
                members.append(member)
            shared.add(place)
    uses = Counter(member.key for member in members)
    uses.update(field.name for field in record.fields() if not hasattr(field, "bitpos"))  # Static members hide too.
    for i, (key, path) in enumerate(members):
        if path[0].is_base_class and uses[key] > 1:
            while key in uses:
                key = f"{path[0].name}::{key}"
            uses[key] = 1
            members[i] = Member(key, path)
    return members


def member_value(record: gdb.Value, member: Member) -> gdb.Value:
    for field in member.path:
        record = field_value(record, field)
    return record
