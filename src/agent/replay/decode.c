#include "replay/decode.h"

#define PREFIX_SIZE 0x66
#define PREFIX_REX 0x40

enum { REX_BASE = 1, REX_INDEX = 2, REX_REG = 4, REX_WIDE = 8 };
enum { MODE_PLAIN, MODE_BYTE_OFFSET, MODE_LONG_OFFSET, MODE_REGISTER };
/* The numbers of rsp and rbp have other meanings in an address. */
enum { INDEXED = 4, NO_INDEX = 4, NO_BASE = 5, FIRST_HIGH_BYTE = 4 };

u8 decode_byte(Decoder *d) { return d->code[d->length++]; }

static bool skip(Decoder *d, u8 prefix) {
  if (d->code[d->length] != prefix) return false;
  d->length++;
  return true;
}

/* Any other prefix is left as the opcode, which is then refused. */
void decode_begin(Decoder *d, Registers *registers, const u8 *code) {
  *d = (Decoder){.registers = registers, .code = code};
  d->repeats = skip(d, PREFIX_REP);
  d->size = skip(d, PREFIX_SIZE) ? 2 : 4;
  if ((d->code[d->length] & 0xf0) == PREFIX_REX) d->rex = decode_byte(d);
  if (d->rex & REX_WIDE) d->size = 8;
}

u64 decode_immediate(Decoder *d, u64 size) {
  u64 value = 0;
  memcpy(&value, d->code + d->length, size);
  d->length += size;
  return sign_extended(value, size);
}

static u8 with_rex_bit(const Decoder *d, u8 bits, u8 rex_bit) { return (bits & 7) | (d->rex & rex_bit ? 8 : 0); }

u8 decode_low_register(const Decoder *d, u8 opcode) { return with_rex_bit(d, opcode, REX_BASE); }

Operand decode_register(const Decoder *d, u8 number, u64 size) {
  bool is_high_byte = size == 1 && !d->rex && number >= FIRST_HIGH_BYTE;
  return (Operand){(u64)context_register(d->registers, is_high_byte ? number - FIRST_HIGH_BYTE : number) + is_high_byte,
                   size, true};
}

Operand decode_operand(Decoder *d, u64 size, u64 immediate_size) {
  u8 modrm = decode_byte(d), mode = modrm >> 6, base = modrm & 7;
  d->modrm_reg = with_rex_bit(d, modrm >> 3, REX_REG);
  if (mode == MODE_REGISTER) return decode_register(d, with_rex_bit(d, base, REX_BASE), size);
  u64 address = 0;
  bool is_indexed = base == INDEXED;
  if (is_indexed) {
    u8 sib = decode_byte(d), index = with_rex_bit(d, sib >> 3, REX_INDEX);
    if (index != NO_INDEX) address += *context_register(d->registers, index) << (sib >> 6);
    base = sib & 7;
  }
  bool has_base = mode != MODE_PLAIN || base != NO_BASE;
  if (has_base) address += *context_register(d->registers, with_rex_bit(d, base, REX_BASE));
  if (mode != MODE_PLAIN || !has_base) address += decode_immediate(d, mode == MODE_BYTE_OFFSET ? 1 : 4);
  if (!has_base && !is_indexed) address += d->registers->rip + d->length + immediate_size;
  return (Operand){address, size, false};
}
