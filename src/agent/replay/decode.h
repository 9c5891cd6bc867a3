/* Reads the prefixes and operands of one x86-64 instruction, for emulate.c. */
#pragma once
#include "common/movable.h"
#include "replay/replay.h"

typedef struct {
  Registers *registers;
  const u8 *code;
  /* How much has been read. */
  u64 length;
  /* What the prefixes say. `size` is that of an operand that is not a byte. */
  u8 rex;
  bool repeats;
  u64 size;
  /* The `reg` field of the ModRM byte: a second operand's register, or else a part of the opcode. */
  u8 modrm_reg;
} Decoder;

/* A register's address is within the decoder's Registers. */
typedef struct {
  u64 address, size;
  bool is_register;
} Operand;

static inline u64 sign_extended(u64 value, u64 size) {
  return (u64)((i64)(value << (64 - 8 * size)) >> (64 - 8 * size));
}

/* Reads the instruction as far as its opcode. */
void decode_begin(Decoder *decoder, Registers *registers, const u8 *code);
u8 decode_byte(Decoder *decoder);
u64 decode_immediate(Decoder *decoder, u64 size);
/* Reads a ModRM byte and what belongs to it. The size of the immediate after that tells where the instruction ends. */
Operand decode_operand(Decoder *decoder, u64 size, u64 immediate_size);
Operand decode_register(const Decoder *decoder, u8 number, u64 size);
/* The number of a register that is part of an opcode. */
u8 decode_low_register(const Decoder *decoder, u8 opcode);
