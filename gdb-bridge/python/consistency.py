"""Checks a libstdc++ container before a pretty-printer walks it.

The printers trust what they read. In a container that is not constructed yet, or is half-way through an update, they
would follow a cycle for ever, or show any memory as elements. So a lookup that comes before theirs checks the
container's own invariants. GDB's commands then print that it is inconsistent, and an expression fails.
"""

import itertools
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Callable, Optional

import gdb

if TYPE_CHECKING:
    from values import evaluate

POINTER_SIZE = 8
CONTAINER_TAG = re.compile(r"std::(?:__cxx11::|__cxx1998::|__\d+::)?(\w+)<.*>$")
# Within the node of a list or a hash table, and of a red-black tree.
NEXT_LINK, PREVIOUS_LINK = 0, 8
PARENT_LINK, LEFT_LINK, RIGHT_LINK = 8, 16, 24
MAX_TREE_DEPTH = 128


class InconsistentContainer(Exception):
    pass


def require_that(holds: bool, problem: str) -> None:
    if not holds:
        raise InconsistentContainer(problem)


def link_at(address: int) -> int:
    return int.from_bytes(bytes(gdb.selected_inferior().read_memory(address, POINTER_SIZE)), "little")


def check_elements(start: int, end: int, element_size: int) -> None:
    require_that(start <= end and (end - start) % max(element_size, 1) == 0, "its size is impossible")
    require_that(end < 2**47, "its size is impossible")
    for address in (start, end - 1) if start < end else ():
        gdb.selected_inferior().read_memory(address, 1)


def check_vector(value: gdb.Value) -> Iterator[None]:
    start, finish, limit = (value["_M_impl"][name] for name in ("_M_start", "_M_finish", "_M_end_of_storage"))
    if start.type.strip_typedefs().code != gdb.TYPE_CODE_PTR:  # A vector<bool>.
        require_that(max(int(start["_M_offset"]), int(finish["_M_offset"])) < 64, "its size is impossible")
        start, finish = start["_M_p"], finish["_M_p"]
    require_that(int(finish) <= int(limit) and (int(start) != 0 or int(limit) == 0), "its size is impossible")
    check_elements(int(start), int(finish), start.type.strip_typedefs().target().sizeof)
    return iter(())


def check_array_part(start: gdb.Value, length: int) -> Iterator[None]:
    size = start.type.strip_typedefs().target().sizeof
    check_elements(int(start), int(start) + length * size, size)
    return iter(())


def check_string(value: gdb.Value) -> Iterator[None]:
    start, length, local = value["_M_dataplus"]["_M_p"], int(value["_M_string_length"]), value["_M_local_buf"]
    is_local = int(start) == int(local.address)
    capacity = local.type.range()[1] if is_local else int(value["_M_allocated_capacity"])
    require_that(length <= capacity, "its length exceeds its capacity")
    return check_array_part(start, length)


def check_string_view(value: gdb.Value) -> Iterator[None]:
    return check_array_part(value["_M_str"], int(value["_M_len"]))


def check_deque(value: gdb.Value) -> Iterator[None]:
    parts = value["_M_impl"]
    start, finish, table = parts["_M_start"], parts["_M_finish"], int(parts["_M_map"])
    table_end = table + int(parts["_M_map_size"]) * POINTER_SIZE
    require_that(table <= int(start["_M_node"]) <= int(finish["_M_node"]) < table_end, "its size is impossible")
    for end in (start, finish):
        is_in_block = link_at(int(end["_M_node"])) == int(end["_M_first"]) <= int(end["_M_cur"]) < int(end["_M_last"])
        require_that(is_in_block, "one of its ends is outside its block")
    if int(start["_M_node"]) == int(finish["_M_node"]):
        require_that(int(start["_M_cur"]) <= int(finish["_M_cur"]), "its size is impossible")
    return iter(())


def check_list(value: gdb.Value) -> Iterator[None]:
    """A cycle that misses the head has a node with two predecessors, so the backward links show it."""
    header = value["_M_impl"]["_M_node"]
    head = node = int(header.address)
    for count in itertools.count():
        previous, node = node, link_at(node + NEXT_LINK)
        require_that(link_at(node + PREVIOUS_LINK) == previous, "its links do not agree")
        if node == head:
            require_that(count == int(header["_M_size"]), "its size is not the number of its nodes")
            return
        yield


def check_chain(node: int, size: Optional[int]) -> Iterator[None]:
    seen: set[int] = set()
    while node != 0:
        require_that(node not in seen, "its links form a cycle")
        seen.add(node)
        node = link_at(node + NEXT_LINK)
        yield
    require_that(size in (None, len(seen)), "its size is not the number of its nodes")


def check_forward_list(value: gdb.Value) -> Iterator[None]:
    return check_chain(int(value["_M_impl"]["_M_head"]["_M_next"]), None)


def check_hash_table(value: gdb.Value) -> Iterator[None]:
    table = value["_M_h"]
    return check_chain(int(table["_M_before_begin"]["_M_nxt"]), int(table["_M_element_count"]))


def check_tree(value: gdb.Value) -> Iterator[None]:
    """Goes through the nodes in order, as the printer will."""
    parts = value["_M_t"]["_M_impl"]
    header = parts["_M_header"]
    parent, node = int(header.address), int(header["_M_parent"])
    above: list[int] = []
    seen: set[int] = set()
    while node != 0 or above:
        while node != 0:
            is_child = link_at(node + PARENT_LINK) == parent and node not in seen and len(above) < MAX_TREE_DEPTH
            require_that(is_child, "its links do not form a tree")
            above.append(node)
            parent, node = node, link_at(node + LEFT_LINK)
        parent = above.pop()
        require_that(bool(seen) or parent == int(header["_M_left"]), "its first node is not the leftmost")
        seen.add(parent)
        node = link_at(parent + RIGHT_LINK)
        yield
    require_that(len(seen) == int(parts["_M_node_count"]), "its size is not the number of its nodes")


# Each raises InconsistentContainer, at once or as its result is iterated, which takes one step for each node.
CONTAINER_CHECKS: dict[str, Callable[[gdb.Value], Iterator[None]]] = {
    "vector": check_vector,
    "basic_string": check_string,
    "basic_string_view": check_string_view,
    "deque": check_deque,
    "list": check_list,
    "forward_list": check_forward_list,
    **dict.fromkeys(("map", "multimap", "set", "multiset"), check_tree),
    **dict.fromkeys(("unordered_map", "unordered_multimap", "unordered_set", "unordered_multiset"), check_hash_table),
}


def container_name(type_: gdb.Type) -> Optional[str]:
    match = CONTAINER_TAG.match(type_.strip_typedefs().tag or "")
    return match[1] if match and match[1] in CONTAINER_CHECKS else None


def is_zeroed(value: gdb.Value) -> bool:
    return not any(bytes(gdb.selected_inferior().read_memory(value.address, value.type.sizeof)))


def container_problem(value: gdb.Value, max_nodes: Optional[int]) -> Optional[str]:
    """A global is all zeros until its constructor runs, and the printers take that for empty, or fail at once."""
    name = container_name(value.type)
    if name is None:
        return None
    try:
        for _ in itertools.islice(CONTAINER_CHECKS[name](value), max_nodes):
            pass
        return None
    except InconsistentContainer as error:
        problem = str(error)
    except (gdb.MemoryError, OverflowError):
        problem = "it points to memory that cannot be read"
    except (gdb.error, TypeError):
        return None  # It has another library's layout, or the optimiser has taken it apart.
    if value.address is not None and is_zeroed(value):
        return None
    return f"inconsistent std::{name.replace('basic_', '')}: {problem}"


class InconsistentPrinter:
    def __init__(self, text: str) -> None:
        self.text = text

    def to_string(self) -> str:
        return self.text

    def children(self) -> Iterator[tuple[str, gdb.Value]]:
        """The printers of std::stack and std::queue ask for these."""
        return iter(())


class ContainerGuard:
    """To GDB, a lookup of pretty-printers and a matcher of xmethods, which sees calls such as `v.size()`."""

    name = "friday-containers"
    enabled = True

    def __init__(self) -> None:
        self.is_evaluating = False
        self.has_met_container = False
        self.checked: set[tuple[int, str]] = set()

    def __call__(self, value: gdb.Value) -> Optional[InconsistentPrinter]:
        if value.type.code in (gdb.TYPE_CODE_REF, gdb.TYPE_CODE_RVALUE_REF) and container_name(value.type.target()):
            value = value.referenced_value()
        if self.is_evaluating:
            self.require_consistent(value)
            return None
        shown = gdb.parameter("print elements")
        problem = container_problem(value, shown + 1 if shown else None)
        return InconsistentPrinter(f"<{problem}>") if problem else None

    def require_consistent(self, value: gdb.Value) -> None:
        name = container_name(value.type)
        self.has_met_container |= name is not None
        place = None if name is None or value.address is None else (int(value.address), name)
        problem = None if place in self.checked else container_problem(value, None)
        if problem:
            raise InconsistentContainer(f"{problem}. It may not be constructed yet, or be in the middle of an update")
        if place:
            self.checked.add(place)

    def match(self, class_type: gdb.Type, method_name: str) -> None:
        self.has_met_container |= container_name(class_type) is not None


container_guard = ContainerGuard()
gdb.pretty_printers.insert(0, container_guard)
gdb.xmethods.insert(0, container_guard)


def evaluate_checked(*parameters: Any) -> dict[str, Any]:
    """Like `evaluate`, but fails on an inconsistent container. Adds whether the value depends on any container."""
    container_guard.is_evaluating, container_guard.has_met_container = True, False
    try:
        return {**evaluate(*parameters), "usesContainer": container_guard.has_met_container}
    finally:
        container_guard.is_evaluating = False
        container_guard.checked.clear()


def has_met_container() -> bool:
    return container_guard.has_met_container
