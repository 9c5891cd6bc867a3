/*
 * Runs the commonest integer instructions on a Context, in place of the processor. That saves a single step, which
 * costs a trap, and at a breakpoint also saves taking the int3 out and putting it back. Any other instruction, and any
 * that would fault, is left untouched for the processor. The flags come from the real instruction, run on copies of the
 * operands.
 */
#include "common/sites.h"
#include "replay/decode.h"

/* Up to CMP, as opcodes number them. */
enum Operation { ADD, OR, ADC, SBB, AND, SUB, XOR, CMP, TEST };
enum Extension { ZERO_EXTEND, SIGN_EXTEND };

static Writer write_memory;

#define RUN_AS(mnemonic, type)                                                                              \
  {                                                                                                         \
    type result = (type)a;                                                                                  \
    __asm__("lea -%c[zone](%%rsp), %%rsp; push %[flags]; popf; " mnemonic " %[b], %[a]; pushf; pop %[flags];" \
            "lea %c[zone](%%rsp), %%rsp"                                                                    \
            : [a] "+r"(result), [flags] "+r"(*flags)                                                        \
            : [b] "r"((type)b), [zone] "i"(RED_ZONE)                                                        \
            : "cc");                                                                                        \
    return result;                                                                                          \
  }
#define RUN(mnemonic)                           \
  if (size == 1) RUN_AS(mnemonic, u8)           \
  else if (size == 2) RUN_AS(mnemonic, uint16_t) \
  else if (size == 4) RUN_AS(mnemonic, u32)     \
  else RUN_AS(mnemonic, u64)

static u64 calculate(enum Operation operation, u64 a, u64 b, u64 size, u64 *flags) {
  switch (operation) {
  case ADD: RUN("add")
  case OR: RUN("or")
  case ADC: RUN("adc")
  case SBB: RUN("sbb")
  case AND:
  case TEST: RUN("and")
  case XOR: RUN("xor")
  default: RUN("sub")
  }
}

/* An access to two pages could fail halfway. */
static bool is_on_one_page(const Operand *operand) {
  return page_down(operand->address) == page_down(operand->address + operand->size - 1);
}

static bool load(const Operand *operand, u64 *value) {
  *value = 0;
  return peek(value, operand->address, operand->size);
}

static bool store(const Operand *operand, u64 value) {
  /* Writing half of a register clears the other half. */
  if (operand->is_register && operand->size == sizeof(u32))
    return poke(operand->address, &(u64){(u32)value}, sizeof(u64));
  if (operand->is_register) return poke(operand->address, &value, operand->size);
  return is_on_one_page(operand) && write_memory(operand->address, &value, operand->size);
}

static bool move(Operand to, Operand from, enum Extension extension) {
  u64 value;
  return load(&from, &value) && store(&to, extension == SIGN_EXTEND ? sign_extended(value, from.size) : value);
}

/* `kept` are the flags that stay as they are. */
static bool apply(Registers *r, enum Operation operation, Operand target, u64 b, u64 kept) {
  u64 a, flags = r->flags & ARITHMETIC_FLAGS, changed = ARITHMETIC_FLAGS & ~kept;
  if (!load(&target, &a)) return false;
  u64 result = calculate(operation, a, b, target.size, &flags);
  bool stores = operation != CMP && operation != TEST;
  if (stores && !store(&target, result)) return false;
  r->flags = (r->flags & ~changed) | (flags & changed);
  return true;
}

static bool combine(Registers *r, enum Operation operation, Operand target, Operand source) {
  u64 b;
  return load(&source, &b) && apply(r, operation, target, b, 0);
}

static bool push(Registers *r, u64 value) {
  r->rsp -= sizeof value;
  return store(&(Operand){r->rsp, sizeof value, false}, value);
}

/* The opcodes below 0x40, in which three bits name the operation and three the operands. */
static bool run_arithmetic(Decoder *d, u8 opcode, u64 size) {
  enum Operation operation = opcode >> 3;
  u8 form = opcode & 7;
  if (form > 5) return false;
  if (form >= 4)
    return apply(d->registers, operation, decode_register(d, 0, size), decode_immediate(d, min(size, 4)), 0);
  Operand other = decode_operand(d, size, 0);
  Operand reg = decode_register(d, d->modrm_reg, size);
  return combine(d->registers, operation, form & 2 ? reg : other, form & 2 ? other : reg);
}

static bool run_two_byte(Decoder *d, u8 opcode) {
  bool is_endbr = opcode == 0x1e && d->repeats && decode_byte(d) == 0xfa;
  if (d->repeats) return is_endbr;
  if (opcode != 0x1f && (opcode & ~0x09) != 0xb6) return false;
  Operand from = decode_operand(d, opcode & 1 ? 2 : 1, 0);
  /* nop, or else movzx and movsx */
  return opcode == 0x1f ||
         move(decode_register(d, d->modrm_reg, d->size), from, opcode & 0x08 ? SIGN_EXTEND : ZERO_EXTEND);
}

static bool run(Decoder *d) {
  Registers *r = d->registers;
  u8 opcode = decode_byte(d);
  u64 size = opcode & 1 ? d->size : 1, immediate_size = opcode == 0x83 ? 1 : min(size, 4);
  Operand operand;
  if (opcode == 0x0f) return run_two_byte(d, decode_byte(d));
  if (d->repeats) return false;
  switch (opcode) {
  case 0x00 ... 0x0e:
  case 0x10 ... 0x3f:
    return run_arithmetic(d, opcode, size);
  case 0x50 ... 0x57: /* push */
    return d->size != 2 && push(r, *(u64 *)decode_register(d, decode_low_register(d, opcode), 8).address);
  case 0x63: /* movsxd */
    operand = decode_operand(d, 4, 0);
    return d->size == 8 && move(decode_register(d, d->modrm_reg, 8), operand, SIGN_EXTEND);
  case 0x80:
  case 0x81:
  case 0x83: /* arithmetic with an immediate */
    operand = decode_operand(d, size, immediate_size);
    return apply(r, d->modrm_reg & 7, operand, decode_immediate(d, immediate_size), 0);
  case 0x84 ... 0x85: /* test */
    operand = decode_operand(d, size, 0);
    return combine(r, TEST, operand, decode_register(d, d->modrm_reg, size));
  case 0x88 ... 0x89: /* mov from a register */
    operand = decode_operand(d, size, 0);
    return move(operand, decode_register(d, d->modrm_reg, size), ZERO_EXTEND);
  case 0x8a ... 0x8b: /* mov to a register */
    operand = decode_operand(d, size, 0);
    return move(decode_register(d, d->modrm_reg, size), operand, ZERO_EXTEND);
  case 0x8d: { /* lea */
    operand = decode_operand(d, size, 0);
    Operand target = decode_register(d, d->modrm_reg, size);
    return !operand.is_register && store(&target, operand.address);
  }
  case 0x90: /* nop */
    return decode_low_register(d, opcode) == 0;
  case 0xb8 ... 0xbf: /* mov of an immediate to a register */
    operand = decode_register(d, decode_low_register(d, opcode), d->size);
    return store(&operand, decode_immediate(d, d->size));
  case 0xc6 ... 0xc7: /* mov of an immediate */
    operand = decode_operand(d, size, immediate_size);
    return (d->modrm_reg & 7) == 0 && store(&operand, decode_immediate(d, immediate_size));
  case 0xe8: { /* call */
    u64 distance = decode_immediate(d, 4);
    if (d->size == 2 || !push(r, r->rip + d->length)) return false;
    r->rip += distance;
    return true;
  }
  case 0xfe ... 0xff: /* inc and dec */
    operand = decode_operand(d, size, 0);
    return (d->modrm_reg & 7) <= 1 && apply(r, d->modrm_reg & 1 ? SUB : ADD, operand, 1, CARRY_FLAG);
  default:
    return false;
  }
}

u64 emulate_code(Registers *registers, const u8 *code, Writer write) {
  Registers changed;
  Decoder decoder;
  memcpy(&changed, registers, offsetof(Registers, segments));
  write_memory = write;
  decode_begin(&decoder, &changed, code);
  if (changed.flags & TRAP_FLAG || !run(&decoder)) return 0;
  changed.rip += decoder.length;
  memcpy(registers, &changed, offsetof(Registers, segments));
  return decoder.length;
}

static bool write_under_watch(u64 address, const void *bytes, u64 size) {
  watch_unprotect(address, address + size);
  return poke(address, bytes, size);
}

u64 emulate_instruction(Context *context) {
  u64 pc = context->registers.rip;
  u8 code[MAX_INSTRUCTION];
  if (!replay_options.emulates || !(program_protection(pc) & PROT_EXEC) ||
      sites_read_original(code, pc, sizeof code) < sizeof code)
    return 0;
  return emulate_code(&context->registers, code, write_under_watch);
}
