/*
 * Single-steps one instruction, by the trap flag. A repeated string instruction would trap after every element, and
 * show half-written values, so it runs to a temporary int3 just behind it instead.
 */
#include "common/stepper.h"

#include "common/movable.h"
#include "common/sites.h"

#define PREFIX_REPNE 0xf2

static u64 pc, rep_end;
static bool is_site_disarmed, pushes_flags;

bool step_in_progress(void) { return pc != 0; }
bool step_is_at(u64 address) { return pc == address; }

static bool is_prefix(u8 byte) {
  bool rex = byte >= 0x40 && byte <= 0x4f, segment_or_size = byte >= 0x64 && byte <= 0x67;
  return byte == PREFIX_REP || byte == PREFIX_REPNE || rex || segment_or_size;
}

/* movs, cmps, stos, lods and scas */
static bool is_string_opcode(u8 byte) { return (byte >= 0xa4 && byte <= 0xa7) || (byte >= 0xaa && byte <= 0xaf); }

/* Returns where the opcode is. */
static const u8 *skip_prefixes(const u8 *code, bool *is_repeated) {
  const u8 *at = code;
  for (*is_repeated = false; at < code + MAX_INSTRUCTION - 1 && is_prefix(*at); at++)
    *is_repeated |= *at == PREFIX_REP || *at == PREFIX_REPNE;
  return at;
}

u64 repeated_string_length(const u8 *code) {
  bool is_repeated;
  const u8 *opcode = skip_prefixes(code, &is_repeated);
  return is_repeated && is_string_opcode(*opcode) ? (u64)(opcode - code) + 1 : 0;
}

void step_begin(Context *context) {
  if (pc) return;
  pc = context->registers.rip;
  code_remove_replay_jumps_in(pc, pc + 1);
  u8 code[MAX_INSTRUCTION] = {0};
  sites_read_original(code, pc, sizeof code);
  pushes_flags = *skip_prefixes(code, &(bool){0}) == OPCODE_PUSHF;
  rep_end = repeated_string_length(code) ? pc + repeated_string_length(code) : 0;
  if (rep_end) site_add(rep_end, SITE_AFTER_REP);
  else context->registers.flags |= TRAP_FLAG;
  is_site_disarmed = site_uses(pc) && !(site_uses(pc) & SITE_INSTRUCTION);
  if (is_site_disarmed) site_disarm(pc);
}

bool step_completed(int signal, const siginfo_t *info, Context *context) {
  Registers *r = &context->registers;
  if (pc && is_step(signal, info)) {
    if (pushes_flags) *(uint16_t *)r->rsp &= ~TRAP_FLAG;
    return true;
  }
  if (!pc || !is_int3(signal, info) || r->rip - 1 != rep_end) return false;
  r->rip = rep_end;
  return true;
}

u64 step_end(Context *context) {
  u64 stepped = pc;
  if (!stepped) return 0;
  if (is_site_disarmed) site_arm(pc);
  if (rep_end) site_remove(rep_end, SITE_AFTER_REP);
  context->registers.flags &= ~TRAP_FLAG;
  pc = 0;
  return stepped;
}
