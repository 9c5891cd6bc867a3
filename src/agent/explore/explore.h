/*
 * Exploring: running parallel threads one at a time under a schedule that is being tried, for `friday reconstruct`.
 *
 * The log of such threads does not say in which order they touched memory. So replay follows the log only as far as the
 * threads took turns. From there the agent decides nothing and reads no log. src/races sends two kinds of request:
 *
 * - explore (run.c): run this thread until it halts, at a syscall, a logged instruction, a fault or a mark. A mark
 *   (marks.c) is an address at which the thread's arrivals are counted. The run can also trace its accesses to memory
 *   (trace.c).
 * - apply (apply.c): give the thread this event, such as the result of the call at which it has halted.
 *
 * Whatever the agent does here, a replay of the same events does again.
 */
#pragma once
#include "replay/replay.h"

/* run.c */
/* The RequestHandler for replay_start. After the first request to run, all traps come to run.c. */
bool explore_serve(const MessageHeader *message, Context *context);
/* Hashes the registers, and the top of the stack, where unoptimised code keeps its counters. */
u32 explore_state_hash(const Context *context);

/* apply.c. These answer the debugger. */
void explore_apply(ApplyRequest *request, Context *context);
void explore_list_regions(void);

/* marks.c */
/* `max_observations` bounds the arrivals at marks that only observe. */
void marks_set(const Mark *marks, u64 count, u64 max_observations);
void marks_forget(void);
/* Counts an arrival. Returns the index of a mark that halts the thread here, or -1. */
i64 marks_arrive(const Context *context);
u32 marks_arrivals_at(u64 pc);
/* Copies the marks into a report, and returns their size. */
u64 marks_copy(void *to);

/* trace.c */
extern bool trace_overflowed;
void trace_begin(const ExploreRequest *request, const TracedPage *pages);
/* Completes the entry with the pc and the registers. */
void trace_add(TraceEntry entry, const Registers *registers);
/* Notes the instruction that is about to run, if steps are traced. */
void trace_step(const Context *context);
typedef enum { FAULT_IS_REAL, PAGE_UNPROTECTED, PAGE_UNPROTECTED_FOR_ONE_STEP } TracedFault;
/* Notes the access and lets it through, if the fault is due to tracing. */
TracedFault trace_fault(u64 address, const Context *context);
/* After the instruction for which pages were unprotected for one step. */
void trace_reprotect_pages(void);
/* Stops tracing, and notes that the trace is incomplete. */
void trace_give_up(void);
/* Reads the program's memory even where tracing has protected it, and notes no access. Skips what is unreadable. */
void trace_peek(void *to, u64 from, u64 size);
/* Takes away all protection, and gives the size of the entries. */
u64 trace_end(const TraceEntry **entries);
