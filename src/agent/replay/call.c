/*
 * Calls a function of the program for the debugger, in the middle of a stop.
 *
 * The function runs on a copy of the registers, with all writable memory write-protected. The first write to each page
 * faults, and the page is saved. So a call that fails is undone, and of one that returns the debugger learns exactly
 * what it changed. The stack that the call used is always put back, as the program may later read it uninitialised.
 *
 * Nothing reads the log, and a breakpoint is stepped over. Traps during the call need a signal stack of their own,
 * since the agent's frames for the stop lie on the usual one.
 */
#include <linux/futex.h>

#include "common/link.h"
#include "common/regions.h"
#include "common/sites.h"
#include "replay/replay.h"

/* Nothing is mapped there, so the function's return faults. */
#define RETURN_ADDRESS (SCRATCH_ADDRESS - PAGE_SIZE)
#define XMM_OFFSET 160
#define X87_TAGS_OFFSET 4

static const CallRequest *request;
static CallReport report;
static u64 saved_count, lowest_sp;
static void *call_exit[5];

bool call_in_progress(void) { return request != NULL; }

static SavedPage *saved_pages(void) { return arena_address(ARENA_UNDO); }

static int protection_of(u64 page) {
  bool is_scratch = page >= SCRATCH_ADDRESS && page < SCRATCH_ADDRESS + 2 * SCRATCH_SIZE;
  return is_scratch ? PROT_READ | PROT_WRITE : program_protection(page);
}

typedef enum { FORBID_WRITES, ALLOW_WRITES } Writes;

static void protect_range(u64 start, u64 end, Writes writes) {
  int protection = protection_of(start);
  if (!(protection & PROT_WRITE)) return;
  if (writes == FORBID_WRITES) protection = (protection & ~PROT_WRITE) | PROT_READ;
  must(sys(SYS_mprotect, start, end - start, protection), "protect memory");
}

static void protect_all(Writes writes) {
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    protect_range(region->start, region->end, writes);
  protect_range(SCRATCH_ADDRESS, SCRATCH_ADDRESS + 2 * SCRATCH_SIZE, writes);
}

static NORETURN void finish(const Context *context, u32 outcome, u64 detail) {
  report = (CallReport){.outcome = outcome, .detail = detail, .pc = context->registers.rip};
  memcpy(report.general, &context->registers, sizeof report.general);
  memcpy(report.fpu, context->registers.fpu, sizeof report.fpu);
  __builtin_longjmp(call_exit, 1);
}

static bool save_and_unprotect_page(const Context *context, u64 address) {
  u64 page = page_down(address);
  if (!(protection_of(page) & PROT_WRITE)) return false;
  if (saved_count == MAX_CALL_PAGES) finish(context, CALL_OUTCOME_WROTE_TOO_MUCH, 0);
  SavedPage *saved = (SavedPage *)arena_grow(ARENA_UNDO, (saved_count + 1) * sizeof *saved) + saved_count;
  if (!peek(saved->bytes, page, PAGE_SIZE)) return false;
  saved->address = page;
  saved_count++;
  protect_range(page, page + PAGE_SIZE, ALLOW_WRITES);
  return true;
}

/* Answers only the calls that need no log. */
static i64 emulate(const Context *context, const Call *call) {
  if (output_is_written_by(call) && (call->number == SYS_write || call->number == SYS_writev)) {
    i64 size = (i64)call_transfer(call, 0, 0).capacity;
    output_send(call, size);
    return size;
  }
  if (call->entry && call->number == SYS_getpid) return request->pid;
  if (call->entry && call->number == SYS_gettid) return request->thread;
  /* Nobody else runs, and no signal comes. */
  if (call->entry && call->number == SYS_futex && (call->arguments[1] & FUTEX_CMD_MASK) == FUTEX_WAKE) return 0;
  if (call->entry && call->number == SYS_rt_sigprocmask) return 0;
  if (call->entry && call->number == SYS_tgkill) finish(context, CALL_OUTCOME_SIGNAL, call->arguments[2]);
  finish(context, CALL_OUTCOME_SYSCALL, call->number);
}

void call_on_trap(int signal, const siginfo_t *info, Context *context) {
  Registers *r = &context->registers;
  if (!is_fault(signal, info)) {
    if (signal == INTERRUPT_SIGNAL && !in_agent(context)) finish(context, CALL_OUTCOME_INTERRUPTED, 0);
    return;
  }
  if (r->rip == RETURN_ADDRESS) finish(context, CALL_OUTCOME_RETURNED, 0);
  lowest_sp = min(lowest_sp, r->rsp);
  if (is_write_fault(signal, context) && save_and_unprotect_page(context, (u64)info->si_addr)) return;
  bool stepped = step_completed(signal, info, context);
  step_end(context);
  if (stepped) return;
  const Site *site = is_int3(signal, info) ? site_at(r->rip - 1) : NULL;
  if (site) {
    r->rip = site->entry.address;
    if (!(site->uses & SITE_INSTRUCTION)) step_begin(context);
    else if (site->entry.instruction == INSTRUCTION_PAUSE) r->rip += site->entry.length;
    else finish(context, CALL_OUTCOME_INSTRUCTION, site->entry.instruction);
  } else if (is_syscall_trap(signal, info)) {
    Call call = context_trapped_call(context, info);
    r->rax = (u64)emulate(context, &call);
  } else {
    finish(context, CALL_OUTCOME_SIGNAL, (u64)signal);
  }
}

/* A signal in the middle of the change would overwrite the frames of the stop. */
static void use_stack(const stack_t *stack) {
  set_real_mask(~TRAP_SIGNALS);
  replace_alternate_stack(stack);
  set_real_mask(BLOCKED_SIGNALS);
  traps_note_stack(stack);
}

/* __builtin_longjmp must not be in the same function as __builtin_setjmp, so these two are not inlined. */
static __attribute__((noinline)) void enter(Context *context) {
  u64 sp = context->registers.rsp;
  lowest_sp = sp;
  if (!save_and_unprotect_page(context, sp) || !poke(sp, &(u64){RETURN_ADDRESS}, sizeof(u64)))
    finish(context, CALL_OUTCOME_SIGNAL, SIGSEGV);
  use_stack(&context->stack);
  resume(context);
}

static __attribute__((noinline)) void run(Context *context) {
  if (!__builtin_setjmp(call_exit)) enter(context);
}

/* Puts back the bytes from `start` to `end`, and keeps only the pages that still differ. */
static void undo(u64 start, u64 end) {
  u64 kept = 0;
  for (const SavedPage *page = saved_pages(); page < saved_pages() + saved_count; page++) {
    u64 from = max(start, page->address), to = min(end, page->address + PAGE_SIZE);
    if (from < to) memcpy((void *)from, page->bytes + (from - page->address), to - from);
    if (memcmp(page->bytes, (const void *)page->address, PAGE_SIZE) != 0) saved_pages()[kept++] = *page;
  }
  saved_count = kept;
}

void call_function(const CallRequest *wanted, const Context *stopped) {
  static u8 stack[TRAP_STACK_SIZE] __attribute__((aligned(64))), fpu[MAX_FPU_SIZE] __attribute__((aligned(64)));
  /* The kernel takes a frame to begin with a return address. */
  static SignalFrame frame;
  Context *context = &frame.context;
  u64 own_thread_pointer = thread_pointer;
  *context = *stopped;
  context->stack = (stack_t){.ss_sp = stack, .ss_size = sizeof stack};
  memcpy(&context->registers, wanted->general, sizeof wanted->general);
  context->registers.flags &= ~(TRAP_FLAG | DIRECTION_FLAG);
  context->registers.fpu = memcpy(fpu, stopped->registers.fpu, min(context_fpu_size(stopped), sizeof fpu));
  memcpy(fpu + XMM_OFFSET, wanted->fpu + XMM_OFFSET, sizeof wanted->fpu - XMM_OFFSET);
  fpu[X87_TAGS_OFFSET] = 0;
  u64 first_sp = context->registers.rsp;

  request = wanted;
  saved_count = 0;
  set_thread_pointer(wanted->thread_pointer);
  protect_all(FORBID_WRITES);
  run(context);
  request = NULL;

  step_end(context);
  use_stack(&stopped->stack);
  set_thread_pointer(own_thread_pointer);
  protect_all(ALLOW_WRITES);
  if (report.outcome == CALL_OUTCOME_RETURNED) undo(page_down(lowest_sp - RED_ZONE), first_sp + sizeof(u64));
  else undo(0, USER_SPACE_END);
  watch_restore_protection();
  for (u64 i = 0; i < saved_count; i++) preemptions_note_edit(saved_pages()[i].address, PAGE_SIZE);
  link_send_with(MESSAGE_DONE, &report, sizeof report, saved_pages(), saved_count * sizeof(SavedPage));
}
