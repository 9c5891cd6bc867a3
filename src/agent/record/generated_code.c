/*
 * Logs the `cpuid` instructions with which a JIT begins. One of HotSpot's first generated routines asks about the
 * processor, and keeps the answers, which name the core that it ran on. That changes nothing that it does, but replay
 * finds a preemption only if memory is exactly as it was.
 *
 * Such code cannot be searched beforehand. So anonymous memory is not really executable until the program jumps there,
 * and the first few routines that it calls there are single-stepped. Each instruction that needs logging gets a yield
 * before it, by which replay finds it. All this ends with the first routine that does not soon return.
 */
#include "common/sites.h"
#include "common/stepper.h"
#include "record/preemption.h"

#define MAX_ROUTINES 8
#define MAX_STEPS 64
/* For a routine that has the bytes of a `cpuid` ahead of it. */
#define MAX_STEPS_TO_CPUID 2000

static enum { UNUSED, WITHHELD, HAS_RUN } phase;
static u32 steps_left, routines;

static void protect_generated(u64 start, u64 end, int mask) {
  for (const Region *region = regions_from(start); region < regions_end() && region->start < end; region++)
    if (region->backing == BACKING_ANONYMOUS && region->protection & PROT_EXEC)
      sys(SYS_mprotect, region->start, region->end - region->start, region->protection & mask);
}

void generated_code_note_mapping(u64 start, u64 end, int protection) {
  if (phase == HAS_RUN || !(protection & PROT_EXEC) || parallel_is_wanted || log_is_cut()) return;
  protect_generated(start, end, ~PROT_EXEC);
  phase = WITHHELD;
}

void generated_code_release(void) {
  if (phase == WITHHELD) protect_generated(0, USER_SPACE_END, ACCESS_BITS);
  phase = HAS_RUN;
}

static bool may_have_cpuid(u64 pc) {
  for (u64 at = pc; at < pc + PAGE_SIZE; at++)
    if (generated_site_at(at).instruction == INSTRUCTION_CPUID) return true;
  return false;
}

static void step_on(Context *context) {
  for (;;) {
    SiteEntry site = generated_site_at(context->registers.rip);
    if (!site.instruction) break;
    preemption_mark_point(context);
    instruction_record(context, site);
  }
  const Region *region = region_at(context->registers.rip);
  bool has_returned = !region || region->backing != BACKING_ANONYMOUS;
  steps_left = has_returned ? 0 : steps_left - 1;
  if (steps_left) step_begin(context);
  if (!has_returned || ++routines == MAX_ROUTINES) return;
  phase = UNUSED;
  generated_code_note_mapping(0, USER_SPACE_END, PROT_EXEC);
}

bool generated_code_on_trap(int signal, const siginfo_t *info, Context *context) {
  if (steps_left && step_completed(signal, info, context)) {
    step_end(context);
    step_on(context);
    return true;
  }
  steps_left = 0;
  bool is_fetch = signal == SIGSEGV && context->registers.error & PAGE_FAULT_FETCH;
  if (phase != WITHHELD || !is_fetch || !(program_protection((u64)info->si_addr) & PROT_EXEC)) return false;
  preemption_cancel(context);
  generated_code_release();
  steps_left = may_have_cpuid(context->registers.rip) ? MAX_STEPS_TO_CPUID : MAX_STEPS;
  step_on(context);
  return true;
}
