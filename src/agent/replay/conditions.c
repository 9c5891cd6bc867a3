/* Puts conditions into the program's code, and takes them out. See conditions.h. */
#include "replay/conditions.h"

#include "common/fingerprint.h"
#include "common/regions.h"
#include "common/sites.h"

#define MAX_READS_OF_DATA 8

/* What has been done for the conditions at one pc. */
typedef struct {
  u64 pc;
  enum { AWAITS_CODE, HAS_INT3, HAS_JUMP } kind;
  ConditionStub stub;
  u8 replaced[MAX_INSTRUCTION], replaced_length;
} Placement;

/* From the highest pc down, as a jump may borrow the bytes of the one after it. */
static Condition *conditions[MAX_CONDITIONS];
static Placement placements[MAX_CONDITIONS];
static u64 count, placed;
/* Set while this module writes code, which must not make it disarm. */
static bool is_writing;
static bool forbids_reads;
static u32 reads_of_data;

bool key_read(Context *context, u64 place, u64 *value) {
  if (place >= REGISTER_PLACES) return peek(value, place, sizeof *value);
  *value = place < FIRST_XMM_PLACE ? *context_register(&context->registers, (u8)place)
                                   : context_xmm(context)[place - FIRST_XMM_PLACE];
  return true;
}

void conditions_remove(Condition *condition) {
  u64 index = 0;
  while (index < count && conditions[index] != condition) index++;
  if (index == count) return;
  conditions_disarm();
  count--;
  memmove(conditions + index, conditions + index + 1, (count - index) * sizeof *conditions);
}

void conditions_add(Condition *condition) {
  conditions_remove(condition);
  conditions_disarm();
  u64 index = count++;
  for (; index > 0 && conditions[index - 1]->pc < condition->pc; index--) conditions[index] = conditions[index - 1];
  conditions[index] = condition;
}

bool conditions_guard(u64 page) {
  for (const Placement *each = placements; each < placements + placed; each++)
    if (overlaps(each->pc, JUMP_SITE_CODE, page, page + PAGE_SIZE)) return program_protection(page) & PROT_WRITE;
  return false;
}

static void update_guard(u64 pc) {
  for (u64 page = page_down(pc); page < pc + JUMP_SITE_CODE; page += PAGE_SIZE)
    if (program_protection(page) & PROT_WRITE)
      must(sys(SYS_mprotect, page, PAGE_SIZE, real_protection(page)), "protect code");
}

static u64 stub_pages_size(u64 stub) { return page_up(stub + MAX_STUB_SIZE) - page_down(stub); }
static void unmap_stub(u64 stub) { sys(SYS_munmap, page_down(stub), stub_pages_size(stub)); }

static bool map_stub(u64 stub) {
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE | MAP_POPULATE;
  return !failed(sys(SYS_mmap, page_down(stub), stub_pages_size(stub), PROT_READ | PROT_WRITE | PROT_EXEC, flags, -1));
}

/* The plan goes by the bytes as they are, as those that the jump borrows may be a breakpoint's. */
static bool place_jump(Placement *placement, Condition *const *group, u64 size) {
  ConditionStub *stub = &placement->stub;
  u8 code[JUMP_SITE_CODE] = {0};
  peek(code, placement->pc, jump_site_code_size(placement->pc));
  if (site_at(placement->pc) || !jump_site_plan(&stub->site, placement->pc, code, map_stub)) return false;
  if (!stub_write(stub, code, group, size)) {
    unmap_stub(stub->site.stub);
    return false;
  }
  memcpy(placement->replaced, code, sizeof placement->replaced);
  placement->replaced_length = (u8)jump_site_encode(&stub->site, code);
  code_write(placement->pc, code, placement->replaced_length);
  return true;
}

static void place(Condition *const *group, u64 size) {
  u64 pc = group[0]->pc;
  u32 code_hash = fingerprint_code(pc);
  bool has_code = false;
  for (u64 i = 0; i < size; i++) has_code |= group[i]->code_hash == code_hash;
  Placement *placement = placements + placed++;
  placement->pc = pc;
  placement->kind = AWAITS_CODE;
  if (!has_code) {
    update_guard(pc);
    return;
  }
  code_remove_jumps_in(pc, pc + JUMP_SITE_CODE);
  placement->kind = place_jump(placement, group, size) ? HAS_JUMP : HAS_INT3;
  if (placement->kind == HAS_INT3) site_add(pc, SITE_CONDITION);
  update_guard(pc);
}

/* Returns whether there are such pages. */
static bool protect_generated_code(int mask) {
  bool has_any = false;
  for (const Placement *each = placements; each < placements + placed; each++) {
    if (each->kind == AWAITS_CODE || is_fixed_code(each->pc)) continue;
    for (u64 page = page_down(each->pc); page < each->pc + JUMP_LENGTH; page += PAGE_SIZE)
      sys(SYS_mprotect, page, PAGE_SIZE, real_protection(page) & mask);
    has_any = true;
  }
  return has_any;
}

void conditions_allow_reads(void) {
  if (forbids_reads) protect_generated_code(ACCESS_BITS);
  forbids_reads = false;
}

bool conditions_claim_fault(int signal, const siginfo_t *info, const Context *context) {
  u64 address = (u64)info->si_addr;
  bool is_read = signal == SIGSEGV && info->si_code == SEGV_PKUERR && !is_write_fault(signal, context) && placed;
  if (!is_read && !(is_write_fault(signal, context) && conditions_guard(page_down(address)))) return false;
  bool is_of_jump = false;
  for (const Placement *each = placements; each < placements + placed; each++)
    is_of_jump |= overlaps(address, sizeof(u64), each->pc, each->pc + JUMP_LENGTH);
  reads_of_data += is_read && !is_of_jump;
  conditions_disarm();
  return true;
}

void conditions_end_slice(void) {
  conditions_disarm();
  reads_of_data = 0;
}

void conditions_arm(void) {
  if (placed) return;
  is_writing = true;
  for (u64 first = 0, next = 0; first < count; first = next) {
    while (next < count && conditions[next]->pc == conditions[first]->pc) next++;
    place(conditions + first, next - first);
  }
  is_writing = false;
}

void conditions_disarm(void) {
  if (is_writing) return;
  is_writing = true;
  while (placed) {
    const Placement *placement = placements + --placed;
    if (placement->kind == HAS_INT3) site_remove(placement->pc, SITE_CONDITION);
    if (placement->kind == HAS_JUMP) {
      code_write(placement->pc, placement->replaced, placement->replaced_length);
      unmap_stub(placement->stub.site.stub);
    }
    update_guard(placement->pc);
  }
  is_writing = false;
}

void conditions_disarm_in(u64 start, u64 end) {
  for (const Placement *each = placements; each < placements + placed; each++)
    if (each->kind == HAS_JUMP && overlaps(each->pc, each->stub.extent, start, end)) conditions_disarm();
}

void conditions_hide_from_debugger(void) {
  for (const Placement *each = placements; each < placements + placed; each++)
    if (!is_fixed_code(each->pc)) conditions_disarm();
}

void conditions_hide(u8 *copy, u64 address, u64 size) {
  for (const Placement *each = placements; each < placements + placed; each++)
    if (each->kind == HAS_JUMP) code_overlay(copy, address, size, each->pc, each->replaced, each->replaced_length);
}

bool conditions_back_out(Context *context) {
  for (const Placement *each = placements; each < placements + placed; each++)
    if (each->kind == HAS_JUMP && stub_back_out(&each->stub, &context->registers)) return true;
  return false;
}

void conditions_pass(Context *context) {
  for (const Placement *each = placements; each < placements + placed; each++)
    if (each->kind == HAS_JUMP && each->pc == context->registers.rip)
      context->registers.rip = each->stub.copied_instruction;
  if (placed && reads_of_data < MAX_READS_OF_DATA) forbids_reads = protect_generated_code(PROT_EXEC);
}
