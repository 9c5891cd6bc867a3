#include "common/jump_site.h"

#include "common/regions.h"
#include "common/sites.h"
#include "common/stepper.h"

#define PREFIX_CS 0x2e
#define MAX_PREFIXES 3
/* A little less than a 32-bit distance covers, so that it holds for all of the stub. */
#define REACH ((1L << 31) - (1L << 20))
#define LOWEST_STUB (1L << 16)
#define STUB_ALIGNMENT 64
#define MAX_OFFERS 8
#define STEPS_FOR_BEST 12
#define STEPS_FOR_GOOD 32
#define STEPS_FOR_ANY_JUMP 96

/* The addresses at which a stub may begin. Signed, as a distance may point below zero. */
typedef struct {
  i64 first, last;
} Window;

static Window intersect(Window window, i64 first, i64 last) {
  return (Window){first > window.first ? first : window.first, last < window.last ? last : window.last};
}

static Window window_for(const JumpSite *site, const u8 *code) {
  i64 pc = (i64)site->pc, jump_end = pc + site->prefixes + JUMP_LENGTH;
  Window window = intersect((Window){pc - REACH, pc + REACH}, LOWEST_STUB, USER_SPACE_END - MAX_STUB_SIZE);
  if (site->instruction.distance_at) {
    i64 operand = pc + *(const int32_t *)(code + site->instruction.distance_at);
    window = intersect(window, operand - REACH, operand + REACH);
  }
  u64 free_bytes = site->instruction.length - site->prefixes - 1U;
  if (free_bytes >= sizeof(int32_t)) return window;
  i64 choices = 1L << 8 * free_bytes, first = jump_end + (((const Jump *)(code + site->prefixes))->distance & -choices);
  return intersect(window, first, first + choices - 1);
}

/* Goes through the gaps between the program's mappings. */
static bool offer_places(JumpSite *site, Window window, bool (*claim)(u64 stub)) {
  i64 place = window.first;
  for (int offers = 0; place <= window.last && offers < MAX_OFFERS;) {
    const Region *next = regions_from(page_down((u64)place));
    if (next < regions_end() && next->start < (u64)place + MAX_STUB_SIZE) {
      place = (i64)next->end;
      continue;
    }
    i64 aligned = (place + STUB_ALIGNMENT - 1) & -STUB_ALIGNMENT;
    site->stub = (u64)(aligned <= window.last ? aligned : place);
    bool is_free = (next == regions_end() || next->start >= site->stub + MAX_STUB_SIZE) &&
                   !overlaps(site->stub, MAX_STUB_SIZE, AGENT_BASE, AGENT_END);
    if (is_free && claim(site->stub)) return true;
    place = (i64)page_down(site->stub) + PAGE_SIZE;
    offers++;
  }
  return false;
}

bool jump_site_plan(JumpSite *site, u64 pc, const u8 *code, bool (*claim)(u64 stub)) {
  *site = (JumpSite){.pc = pc, .instruction = movable_decode(code)};
  u64 code_size = jump_site_code_size(pc);
  for (; site->prefixes < min(site->instruction.length, MAX_PREFIXES + 1); site->prefixes++) {
    if ((u64)site->prefixes + JUMP_LENGTH > code_size) break;
    /* Processors predict a near jump better. */
    Window window = window_for(site, code);
    if (offer_places(site, intersect(window, (i64)pc, window.last), claim) || offer_places(site, window, claim))
      return true;
  }
  return false;
}

u64 jump_site_encode(const JumpSite *site, u8 *code) {
  u64 length = site->prefixes + JUMP_LENGTH;
  memset(code, PREFIX_CS, site->prefixes);
  *(Jump *)(code + site->prefixes) = (Jump){OPCODE_JUMP, (int32_t)(site->stub - site->pc - length)};
  return min(length, site->instruction.length);
}

u64 jump_site_code_size(u64 pc) {
  u64 size = readable_prefix(pc, JUMP_SITE_CODE);
  return region_at(pc + JUMP_SITE_CODE - 1) ? size : min(size, page_up(pc + 1) - pc);
}

void jump_site_read(u8 *code, u64 pc) {
  memset(code, 0, JUMP_SITE_CODE);
  sites_read_original(code, pc, jump_site_code_size(pc));
}

bool is_fixed_code(u64 pc) {
  const Region *region = region_at(pc);
  return region && region->backing == BACKING_FILE && !region->shared && !(region->protection & PROT_WRITE);
}

static bool accept(u64 stub) { return stub != 0; }

/*
 * Whether every byte that the jump borrows belongs to an instruction that runs whenever this one does. A breakpoint on
 * one of them may spoil the jump, and then costs no more than it would anyway.
 */
static bool borrows_only_from_its_block(const JumpSite *site, const u8 *code) {
  u64 known = site->instruction.length, needed = site->prefixes + JUMP_LENGTH;
  while (known < needed && movable_decode(code + known).length) known += movable_decode(code + known).length;
  return known >= needed || known + max(branch_decode(code + known).length, 1) >= needed;
}

/*
 * A JIT must not find a jump where it looks for its own instruction. Its collector reads the addresses in its code, and
 * its signal handlers decode instructions that have faulted.
 */
static bool may_be_read(const Movable *instruction) {
  return instruction->has_memory_operand || instruction->immediate_size >= sizeof(u32);
}

bool jump_site_is_good_enough(u64 pc, u32 steps) {
  u8 code[JUMP_SITE_CODE];
  JumpSite site;
  jump_site_read(code, pc);
  /* A string instruction is interrupted half done, and replay would never arrive in that state. */
  if (site_uses(pc) & SITE_INSTRUCTION || repeated_string_length(code)) return false;
  if (steps >= STEPS_FOR_ANY_JUMP) return true;
  if (!jump_site_plan(&site, pc, code, accept)) return false;
  if (steps >= STEPS_FOR_GOOD) return true;
  if (!borrows_only_from_its_block(&site, code) || (!is_fixed_code(pc) && may_be_read(&site.instruction)))
    return false;
  /* The stub then need not save the flags. */
  return site.instruction.overwrites_flags || steps >= STEPS_FOR_BEST;
}
