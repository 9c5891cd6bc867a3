/*
 * A replay can drift from the real run and still make the same calls, as when something has written to the program's
 * memory behind the log's back. So the log has fingerprints of the state too: a hash of the registers in each exit
 * event, and before some calls and all faults a `fingerprint` event, with the registers and hashes of memory.
 *
 * Memory is hashed in a sweep through the address space, a portion at a time, as far as a budget allows. The sweep
 * takes no notice of which pages are dirty: tracking that costs a fault for each page, which is more than hashing it,
 * and a replay can differ in a page that the real run left alone. At the program's end, all of it is hashed.
 *
 * Only memory that is private and writable counts. Of a stack that is the part above the stack pointer, and of a mapped
 * file the pages that have been written to.
 */
#include "record/fingerprints.h"

#include <sys/resource.h>
#include <time.h>

#include "common/pagemap.h"
#include "record/preemption.h"
#include "record/signals.h"

#define SECOND (1000 * MILLISECOND)
/* The budget is one part in so many of the processor time, and for a program that mostly sleeps, of the real time. */
#define WORK_RATIO 100
#define SLEEP_RATIO 1000
#define PAGE_COST (MICROSECOND / 2)
/* The time between portions is a part of the program's age, within these bounds. */
#define AGE_RATIO 8
#define MIN_INTERVAL (10 * MILLISECOND)
#define MAX_INTERVAL (100 * MILLISECOND)
/*
 * A portion also waits until the log has grown by this many times the size of the last, but only for a second, or a
 * third of the program's age.
 */
#define LOG_RATIO 16
/* These count pages. The largest portion holds the program up for about a millisecond. */
#define MIN_PORTION 256
#define MAX_PORTION 2048
#define MAX_AT_END (1UL << 18)
/* To ask whether so many pages are inherited costs less than one page fault does. */
#define PAGES_PER_FAULT 16
/* A divergence names one range, so they are kept short. The pages that are not in use do not count. */
#define MAX_RANGE 64

static bool is_on, is_forked;
static struct {
  u64 start, work_at_start, spent, next_check;
  /* Of the last portion: its time, and the size that the log is to have before the next. */
  u64 last_time, awaited_log_size;
} budget;
/* Where the next portion begins. */
static u64 cursor;

static struct {
  i64 pagemap;
  u64 pages_left;
  /* Leaves out the pages that are still shared with a parent or a child, as they were when it forked. */
  bool skips_inherited;
  /* How many more pages that may be asked of, apart from the first few of each mapping. */
  u64 searches_left;
  /* Whether the range takes in the pages that are not in use, which are known to be zeros. */
  bool spans_gaps;
  FingerprintChunk range;
  u64 range_pages;
} sweep;

static u64 work_time(void) {
  struct timespec time = {0};
  sys(SYS_clock_gettime, CLOCK_PROCESS_CPUTIME_ID, &time);
  return (u64)time.tv_sec * SECOND + (u64)time.tv_nsec;
}

static void restart_budget(void) {
  u64 now = clock_now();
  budget = (typeof(budget)){.start = now, .work_at_start = work_time(), .next_check = now + MIN_INTERVAL};
}

void fingerprints_start(void) {
  is_on = !is_parallel;
  if (is_on) log_chunk(CHUNK_FINGERPRINT, &(ProcessorChunk){fingerprint_processor()}, sizeof(ProcessorChunk), NULL, 0);
  restart_budget();
}

void fingerprints_after_fork(void) {
  is_forked = true;
  restart_budget();
}

void fingerprints_stop(void) { is_on = false; }

/* Parallel threads change memory at any moment, and under a reconstructed schedule even their registers may differ. */
static bool are_logged(void) { return is_on && !is_parallel && !log_is_cut(); }

/* The sweep */

static void begin_range(u64 address) {
  sweep.range = (FingerprintChunk){.address = address, .backing = sweep.range.backing};
  sweep.range_pages = 0;
}

static void end_range(u64 end) {
  sweep.range.length = end - min(end, sweep.range.address);
  if (sweep.range.length) log_chunk(CHUNK_FINGERPRINT, &sweep.range, sizeof sweep.range, NULL, 0);
  begin_range(end);
}

/* Ends the range before a page, or the end of a mapping, that is not to be part of it. */
static void break_range(u64 before) {
  end_range(sweep.spans_gaps ? before : sweep.range.address + sweep.range.length);
}

static bool add_page(u64 page, u64 entry) {
  if (!sweep.pages_left) return false;
  if (entry & PAGE_OF_FILE || (sweep.skips_inherited && !(entry & PAGE_EXCLUSIVE))) return true;
  if (!readable_prefix(page, 1)) {
    break_range(page);
    begin_range(page + PAGE_SIZE);
    return true;
  }
  if (!sweep.spans_gaps && page > sweep.range.address + sweep.range.length) {
    break_range(page);
    begin_range(page);
  }
  sweep.range.hash += fingerprint_page(max(page, sweep.range.address));
  sweep.range.length = page + PAGE_SIZE - sweep.range.address;
  sweep.pages_left--;
  sweep.range_pages++;
  if (sweep.range_pages == MAX_RANGE) end_range(page + PAGE_SIZE);
  return true;
}

static void add_resident_pages(u64 start, u64 end) {
  for (u64 page = start; page < end && add_page(page, PAGE_EXCLUSIVE); page += PAGE_SIZE) cursor = page + PAGE_SIZE;
}

/*
 * A process that has changed its user cannot open its own pagemap. `mincore` does not tell an unused page from one that
 * is swapped out, so nothing is then said of the gaps.
 */
static void sweep_mapping(const Region *region, u64 start, u64 end) {
  bool has_pagemap = !failed(sweep.pagemap);
  if (sweep.skips_inherited) {
    end = min(end, page_down(start) + max(sweep.searches_left, MAX_RANGE) * PAGE_SIZE);
    sweep.searches_left -= min(sweep.searches_left, (end - start) / PAGE_SIZE);
  }
  sweep.spans_gaps = has_pagemap && !region->file && !sweep.skips_inherited;
  sweep.range.backing = region->is_stack ? BACKING_STACK : region->file ? BACKING_FILE : BACKING_ANONYMOUS;
  begin_range(start);
  if (has_pagemap) cursor = pagemap_visit(sweep.pagemap, page_down(start), end, add_page);
  else if (end - start < SPARSE_SIZE) resident_visit(page_down(start), end, add_resident_pages);
  break_range(cursor);
}

static const Region *stack;
static u64 lowest_sp;

static void note_stack_pointer(Thread *thread) {
  u64 sp = thread->context->registers.rsp;
  if (sp >= stack->start) lowest_sp = min(lowest_sp, sp);
}

/* What lies below the stack pointer is dead, as is all of a stack that no thread is on. */
static u64 first_live_byte(const Region *region) {
  if (!region->is_stack) return region->start;
  stack = region;
  lowest_sp = region->end;
  threads_visit(note_stack_pointer);
  return lowest_sp;
}

static void sweep_between(u64 from, u64 to) {
  for (const Region *region = regions_from(from); region < regions_end() && region->start < to; region++) {
    if (!sweep.pages_left) return;
    if (!(region->protection & PROT_WRITE) || region->shared) continue;
    u64 start = max(first_live_byte(region), from), end = min(region->end, to);
    if (start < end) sweep_mapping(region, start, end);
  }
}

/* Goes on from the cursor, for so many pages or until it is back at `origin`. */
static void sweep_on(u64 origin, u64 pages) {
  sweep.pages_left = pages;
  u64 from = cursor;
  if (from >= origin) sweep_between(from, USER_SPACE_END);
  sweep_between(from >= origin ? 0 : from, origin);
}

/* Goes on with the pages that a forked child has written. The search for them is paid for by its page faults. */
static void sweep_own_pages(u64 origin, u64 pages) {
  struct rusage usage = {0};
  sys(SYS_getrusage, RUSAGE_SELF, &usage);
  sweep.skips_inherited = true;
  sweep.searches_left = MAX_PORTION + PAGES_PER_FAULT * (u64)usage.ru_minflt;
  sweep_on(origin, pages);
  sweep.skips_inherited = false;
}

/* Events */

/* After `pages` of any kind, hashes up to `own_pages` more that this process does not share since a fork. */
static void log_fingerprint(const Context *context, u64 stack_bottom, u64 pages, u64 own_pages) {
  FingerprintEvent event = {.stack_bottom = stack_bottom};
  memcpy(event.general, &context->registers, sizeof event.general);
  log_begin(EVENT_FINGERPRINT, &event, sizeof event);
  if (pages) {
    u64 origin = cursor, began = work_time();
    sweep.pagemap = sys(SYS_openat, proc_fd, "thread-self/pagemap", O_RDONLY | O_CLOEXEC);
    sweep_on(origin, pages);
    if (own_pages && !sweep.pages_left && cursor != origin && !failed(sweep.pagemap))
      sweep_own_pages(origin, own_pages);
    if (!failed(sweep.pagemap)) sys(SYS_close, sweep.pagemap);
    budget.spent += work_time() - began;
    budget.last_time = log_last_time;
    budget.awaited_log_size = log_size() + LOG_RATIO * log_pending_size();
  }
  log_commit();
}

static u64 affordable_pages(void) {
  u64 earned = (work_time() - budget.work_at_start) / WORK_RATIO + (clock_now() - budget.start) / SLEEP_RATIO;
  return (earned - min(earned, budget.spent)) / PAGE_COST;
}

/* The size of the portion that is due, or zero. */
static u64 due_pages(void) {
  u64 now = log_last_time, age = now - budget.start;
  if (now < budget.next_check) return 0;
  budget.next_check = now + min(max(age / AGE_RATIO, MIN_INTERVAL), MAX_INTERVAL);
  if (log_size() < budget.awaited_log_size && now - budget.last_time < min(SECOND, age / 3)) return 0;
  u64 pages = affordable_pages();
  return pages ? min(max(pages, MIN_PORTION), MAX_PORTION) : 0;
}

/* A child that lives for a moment has not paid for the memory that it has inherited, as one that has written it has. */
static void log_last_fingerprint(const Context *context, u64 stack_bottom) {
  u64 pages = is_forked ? min(MAX_PORTION + affordable_pages(), MAX_AT_END) : MAX_AT_END;
  log_fingerprint(context, stack_bottom, pages, MAX_AT_END - pages);
}

/*
 * The agent is not told of a signal that has no handler, so the call that sends it, as in `abort`, is the last chance.
 */
static bool is_killed_by(int signal) {
  return signal > 0 && signal <= SIGNAL_COUNT && signal_actions[signal].handler == (u64)SIG_DFL &&
         !((HARMLESS_BY_DEFAULT | SIGNAL_BIT(SIGSTOP) | thread_signals()->mask) & SIGNAL_BIT(signal));
}

static bool ends_program(const Call *call) {
  const u64 *a = call->arguments;
  switch (call->number) {
  case SYS_execve:
  case SYS_execveat:
    return exec_finds_program(call);
  case SYS_exit_group:
    return true;
  case SYS_exit:
    return thread_count == 1;
  case SYS_kill:
    return is_killed_by((int)a[1]) && (int)a[0] == sys(SYS_getpid);
  case SYS_tkill:
    return is_killed_by((int)a[1]) && threads_find((u32)a[0]);
  case SYS_tgkill:
    return is_killed_by((int)a[2]) && threads_find((u32)a[1]);
  default:
    return false;
  }
}

u32 fingerprints_before_call(const Call *call, const Context *context) {
  if (!are_logged()) return 0;
  if (call->entry && ends_program(call)) {
    log_last_fingerprint(context, 0);
  } else {
    u64 pages = due_pages();
    if (pages) log_fingerprint(context, 0, pages, 0);
  }
  return fingerprint_registers(&context->registers);
}

void fingerprints_before_fault(const siginfo_t *info, const Context *context, bool is_fatal) {
  if (!are_logged()) return;
  bool is_unmapped = info->si_signo == SIGSEGV && info->si_code == SEGV_MAPERR;
  u64 stack_bottom = is_unmapped ? memory_stack_bottom_above((u64)info->si_addr) : 0;
  if (is_fatal) log_last_fingerprint(context, stack_bottom);
  else log_fingerprint(context, stack_bottom, due_pages(), 0);
}
