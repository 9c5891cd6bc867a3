"""Floating-point values. A script's number is a double, which does not hold every `long double` or `_Float128`."""

import json
import math
from fractions import Fraction
from typing import TYPE_CHECKING, Optional

import gdb

if TYPE_CHECKING:
    from common import plain, unconvertible
    from raw_bytes import bytes_of

# x87's 80 bits and IEEE 754's binary128 have the same exponent.
WIDE_EXPONENT_MASK = 0x7FFF
WIDE_EXPONENT_BIAS = 16383
X87_SIZE = 10


def exact_double(data: bytes) -> Optional[float]:
    """The double that equals an x87 or a binary128 number, if one does."""
    significand_bits = 8 * len(data) - 16
    head, significand = divmod(int.from_bytes(data, "little"), 1 << significand_bits)
    sign = -1 if head > WIDE_EXPONENT_MASK else 1
    exponent = head & WIDE_EXPONENT_MASK
    # Only x87 stores the bit before the point.
    fraction_bits = significand_bits - 1 if len(data) == X87_SIZE else significand_bits
    if len(data) == X87_SIZE and exponent > 0 and not significand >> fraction_bits:
        return math.nan  # The processor takes such an encoding for one.
    if exponent == WIDE_EXPONENT_MASK:
        return math.nan if significand % (1 << fraction_bits) else sign * math.inf
    if exponent > 0 and len(data) != X87_SIZE:
        significand += 1 << fraction_bits
    magnitude = significand * Fraction(2) ** (max(exponent, 1) - WIDE_EXPONENT_BIAS - fraction_bits)
    try:
        return math.copysign(float(magnitude), sign) if float(magnitude) == magnitude else None
    except OverflowError:
        return None


def convert_float(value: gdb.Value, type_: gdb.Type) -> object:
    if type_.sizeof <= 8:
        number = float(value)
    else:
        data = bytes_of(value)[: None if "128" in type_.name else X87_SIZE]
        exact = exact_double(data)
        if exact is None:
            reason = f"a number cannot hold the {type_.name} {value} exactly. Cast it to double, or read it as bytes"
            return unconvertible(reason, data)
        number = exact
    return number if math.isfinite(number) else {"float": json.dumps(number)}


def convert_complex(value: gdb.Value, type_: gdb.Type) -> object:
    data = bytes_of(value)
    part = plain(type_.target())
    if part.code != gdb.TYPE_CODE_FLT:
        return unconvertible(f"a value of type {type_} has no TypeScript form. Read it as bytes", data)
    real, imag = (convert_float(gdb.Value(data[at:], part), part) for at in (0, part.sizeof))
    return {"record": [["real", real], ["imag", imag]]}
