#include "common/movable.h"

enum { PREFIX_SIZE = 0x66, PREFIX_REX = 0x40, REX_WIDE = 8, ESCAPE = 0x0f, VEX3 = 0xc4, VEX2 = 0xc5, EVEX = 0x62 };
enum { MAP_PLAIN, MAP_0F, MAP_0F38, MAP_0F3A };
enum { MODE_PLAIN, MODE_BYTE_OFFSET, MODE_LONG_OFFSET, MODE_REGISTER, INDEXED = 4, NO_BASE = 5 };
enum { ADC = 2, SBB = 3, NEG = 3, SHORT_BRANCH = 0x70, NEAR_BRANCH = 0x80, CONDITION_BITS = 0x0f };

/*
 * What follows an opcode. A full immediate has the operand's size, but at most four bytes. A wide one has up to eight.
 */
enum { NOTHING = 0, MODRM = 1, BYTE = 2, FULL = 4, WIDE = 8, REFUSED = 16 };

static bool is_prefix(u8 byte) {
  return byte == PREFIX_SIZE || byte == 0xf0 || byte == 0xf2 || byte == 0xf3 || byte == 0x2e || byte == 0x3e ||
         byte == 0x64 || byte == 0x65;
}

/* `reg` is that field of the next byte, which extends some opcodes. */
static u8 plain_operands(u8 opcode, u8 reg) {
  switch (opcode) {
  case 0x00 ... 0x3f:
    return (opcode & 7) < 4 ? MODRM : (opcode & 7) == 4 ? BYTE : (opcode & 7) == 5 ? FULL : REFUSED;
  case 0x50 ... 0x5f:
  case 0x90 ... 0x99:
  case 0xc9:
    return NOTHING;
  case 0x63:
  case 0x84 ... 0x8b:
  case 0x8d:
  case 0xd0 ... 0xd3:
    return MODRM;
  case 0x6a:
  case 0xa8:
  case 0xb0 ... 0xb7:
    return BYTE;
  case 0x68:
  case 0xa9:
    return FULL;
  case 0xb8 ... 0xbf:
    return WIDE;
  case 0x6b:
  case 0x80:
  case 0x83:
  case 0xc0 ... 0xc1:
    return MODRM | BYTE;
  case 0x69:
  case 0x81:
    return MODRM | FULL;
  case 0xc6 ... 0xc7:
    return reg ? REFUSED : MODRM | (opcode & 1 ? FULL : BYTE);
  case 0xf6 ... 0xf7:
    return reg > 1 ? MODRM : MODRM | (opcode & 1 ? FULL : BYTE);
  case 0xfe ... 0xff:
    return reg > 1 ? REFUSED : MODRM;
  default:
    return REFUSED;
  }
}

static u8 escaped_operands(u8 opcode) {
  switch (opcode) {
  case 0x70 ... 0x73:
  case 0xc2:
  case 0xc4 ... 0xc6:
    return MODRM | BYTE;
  case 0x10 ... 0x18:
  case 0x28 ... 0x2f:
  case 0x40 ... 0x6f:
  case 0x74 ... 0x76:
  case 0x7c ... 0x7f:
  case 0x90 ... 0x9f:
  case 0xaf ... 0xb1:
  case 0xb6 ... 0xb8:
  case 0xbc ... 0xc1:
  case 0xd0 ... 0xfe:
    return MODRM;
  default:
    return REFUSED;
  }
}

/* add, or, and, sub, xor, cmp, test and neg */
static bool overwrites_flags(u8 opcode, u8 reg) {
  u8 operation = opcode < 0x40 ? opcode >> 3 : reg;
  if (opcode < 0x40 || (opcode >= 0x80 && opcode <= 0x83)) return operation != ADC && operation != SBB;
  if ((opcode & ~1) == 0xf6) return reg == 0 || reg == NEG;
  return (opcode & ~1) == 0x84 || (opcode & ~1) == 0xa8;
}

/* Returns where the opcode is. */
static const u8 *skip_escape(const u8 *at, u8 *map) {
  if (*at == ESCAPE) {
    *map = at[1] == 0x38 ? MAP_0F38 : at[1] == 0x3a ? MAP_0F3A : MAP_0F;
    return at + (*map == MAP_0F ? 1 : 2);
  }
  *map = *at == VEX2 ? MAP_0F : *at == VEX3 ? at[1] & 0x1f : *at == EVEX ? at[1] & 0x07 : MAP_PLAIN;
  return at + (*map == MAP_PLAIN ? 0 : *at == VEX2 ? 2 : *at == VEX3 ? 3 : 4);
}

/* Skips a ModRM byte and the address that it begins. */
static const u8 *skip_operand(const u8 *at, const u8 **distance) {
  u8 mode = *at >> 6, base = *at & 7;
  at++;
  if (mode == MODE_REGISTER) return at;
  if (mode == MODE_PLAIN && base == NO_BASE) *distance = at;
  if (base == INDEXED) base = *at++ & 7;
  return at + (mode == MODE_BYTE_OFFSET ? 1 : mode == MODE_LONG_OFFSET || base == NO_BASE ? 4 : 0);
}

Movable movable_decode(const u8 *code) {
  const u64 MAX_PREFIXES = 4;
  const u8 *at = code, *distance = code;
  u8 size = 4, map;
  for (; at < code + MAX_PREFIXES && is_prefix(*at); at++)
    if (*at == PREFIX_SIZE) size = 2;
  if ((*at & 0xf0) == PREFIX_REX && *at++ & REX_WIDE) size = 8;
  at = skip_escape(at, &map);
  u8 opcode = *at++, reg = *at >> 3 & 7;
  u8 operands = map == MAP_PLAIN  ? plain_operands(opcode, reg)
                : map == MAP_0F   ? escaped_operands(opcode)
                : map == MAP_0F38 ? MODRM
                : map == MAP_0F3A ? MODRM | BYTE
                                  : REFUSED;
  bool has_memory_operand = operands & MODRM && *at >> 6 != MODE_REGISTER;
  if (operands & MODRM) at = skip_operand(at, &distance);
  u8 immediate_size = operands & BYTE ? 1 : operands & FULL ? (u8)min(size, 4) : operands & WIDE ? size : 0;
  u8 length = (u8)(at - code) + immediate_size;
  if (operands & REFUSED || length > MAX_INSTRUCTION) return (Movable){0};
  bool overwrites = map == MAP_PLAIN && overwrites_flags(opcode, reg);
  return (Movable){length, (u8)(distance - code), immediate_size, has_memory_operand, overwrites};
}

Branch branch_decode(const u8 *code) {
  if ((code[0] & ~CONDITION_BITS) == SHORT_BRANCH) return (Branch){2, code[0] & CONDITION_BITS, (int8_t)code[1]};
  if (code[0] == ESCAPE && (code[1] & ~CONDITION_BITS) == NEAR_BRANCH)
    return (Branch){6, code[1] & CONDITION_BITS, *(const int32_t *)(code + 2)};
  return (Branch){0};
}
