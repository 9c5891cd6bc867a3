/*
 * Exploring, for `friday reconstruct`. A replay that has come to the end of the part of a log where threads took turns
 * goes on from there without one. The agent decides nothing: src/reconstruct says which thread runs and how far, and
 * gives it each event. Whatever it does here, a replay of those events does again.
 */
#pragma once
#include "replay/replay.h"

/* run.c */
extern bool is_exploring;
NORETURN void explore_run(const ExploreRequest *request, Context *context);
void explore_on_trap(int signal, siginfo_t *info, Context *context);
/* Covers the top of the stack too, where unoptimised code keeps its counters. */
u32 explore_state_hash(const Context *context);

/* apply.c. These answer the console. */
void explore_apply(ApplyRequest *request, Context *context);
void explore_list_regions(void);

/* marks.c */
void marks_set(const Mark *marks, u64 count, u64 room);
void marks_forget(void);
/* Counts an arrival. Returns the index of a mark that halts the thread here, or -1. */
i64 marks_arrive(const Context *context);
u32 marks_arrivals_at(u64 pc);
/* Puts them into a report, and returns their size. */
u64 marks_copy(void *to);

/* trace.c */
extern bool trace_overflowed;
void trace_begin(const ExploreRequest *request, const TracedPage *pages);
void trace_add(TraceEntry entry);
typedef enum { FAULT_IS_REAL, PAGE_IS_OPEN, PAGE_IS_OPEN_FOR_NOW } TracedFault;
TracedFault trace_fault(u64 address, const Context *context);
/* After the instruction for which pages were open for now. */
void trace_close_pages(void);
/* Stops tracing, as something can no longer be noted. */
void trace_give_up(void);
/* Takes away all protection, and gives the size of the entries. */
u64 trace_end(const TraceEntry **entries);
