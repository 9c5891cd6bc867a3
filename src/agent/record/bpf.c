/* Runs classic BPF, as far as seccomp permits it. The kernel has checked all offsets and jumps. */
#include "record/filters.h"

#define SHIFT_MASK 31

static u32 compute(u32 operation, u32 a, u32 operand) {
  switch (operation) {
  case BPF_ADD:
    return a + operand;
  case BPF_SUB:
    return a - operand;
  case BPF_MUL:
    return a * operand;
  case BPF_DIV:
    return a / operand;
  case BPF_AND:
    return a & operand;
  case BPF_OR:
    return a | operand;
  case BPF_XOR:
    return a ^ operand;
  case BPF_LSH:
    return a << (operand & SHIFT_MASK);
  case BPF_RSH:
    return a >> (operand & SHIFT_MASK);
  default:
    return -a;
  }
}

static bool holds(u32 comparison, u32 a, u32 operand) {
  if (comparison == BPF_JEQ) return a == operand;
  if (comparison == BPF_JGT) return a > operand;
  return comparison == BPF_JGE ? a >= operand : (a & operand) != 0;
}

static u32 load(const struct sock_filter *at, const struct seccomp_data *data, const u32 *memory) {
  if (BPF_MODE(at->code) == BPF_ABS) return *(const u32 *)((const u8 *)data + at->k);
  if (BPF_MODE(at->code) == BPF_MEM) return memory[at->k];
  return BPF_MODE(at->code) == BPF_LEN ? sizeof *data : at->k;
}

u32 bpf_run(const struct sock_filter *program, const struct seccomp_data *data) {
  u32 a = 0, x = 0, memory[BPF_MEMWORDS];
  for (const struct sock_filter *at = program;; at++) {
    u32 operand = BPF_SRC(at->code) == BPF_X ? x : at->k, operation = BPF_OP(at->code);
    switch (BPF_CLASS(at->code)) {
    case BPF_LD:
      a = load(at, data, memory);
      break;
    case BPF_LDX:
      x = load(at, data, memory);
      break;
    case BPF_ST:
      memory[at->k] = a;
      break;
    case BPF_STX:
      memory[at->k] = x;
      break;
    case BPF_ALU:
      if (operation == BPF_DIV && !operand) return 0;
      a = compute(operation, a, operand);
      break;
    case BPF_JMP:
      at += operation == BPF_JA ? at->k : holds(operation, a, operand) ? at->jt : at->jf;
      break;
    case BPF_RET:
      return BPF_RVAL(at->code) == BPF_A ? a : at->k;
    default:
      if (BPF_MISCOP(at->code) == BPF_TAX) x = a;
      else a = x;
    }
  }
}
