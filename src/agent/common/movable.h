/*
 * Tells whether an x86-64 instruction does the same when it runs at another address, and what it takes to move it.
 * Whatever is rare or unknown counts as not movable.
 */
#pragma once
#include "common/base.h"

#define MAX_INSTRUCTION 15
#define PREFIX_REP 0xf3

typedef struct {
  /* Zero if it is not movable, as no jump, call, string instruction or x87 instruction is. */
  u8 length;
  /* Where its 32-bit distance from the next instruction lies, if it has an operand that is relative to the pc. */
  u8 distance_at;
  u8 immediate_size;
  bool has_memory_operand;
  /* It overwrites all arithmetic flags, and reads none. What they are before it does not matter. */
  bool overwrites_flags;
} Movable;

/* `code` must have MAX_INSTRUCTION bytes. */
Movable movable_decode(const u8 *code);

typedef struct {
  /* Zero if the instruction is no conditional jump. */
  u8 length, condition;
  int32_t distance;
} Branch;

Branch branch_decode(const u8 *code);
