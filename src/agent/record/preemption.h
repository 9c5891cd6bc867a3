/*
 * Preempts a thread that computes without making a call, for another thread or for a signal.
 *
 * A tick (ticks.c) finds that the thread has had its quantum. Some of its pages are copied, and it runs on for a few
 * microseconds, which shows the words that it keeps changing. At the next tick it is stepped to an instruction that
 * replay can replace with a jump (common/jump_site.h). There it yields, and the event names the point by the state
 * (common/fingerprint.h): the registers, those words, and hashes of the pages that the slice may have written.
 *
 * Only the holder of the turn can be in the program, so the state of all this is not kept per thread.
 */
#pragma once
#include "common/fingerprint.h"
#include "record/threads.h"

#define MICROSECOND 1000UL
#define MILLISECOND 1000000UL

/* preemption.c */
/* In place of the usual quanta, for tests. Zero if there is none. */
extern u64 preemption_fixed_quantum;
/* The tick has interrupted the program. Returns whether the thread has yielded. */
bool preemption_on_tick(Context *context);
/* After a step that it has asked for. Returns whether the thread has yielded. */
bool preemption_on_step(Context *context);
/* The thread has trapped for another reason, and will log an event anyway. */
void preemption_cancel(Context *context);
/* The thread is about to go back to the program after an event. */
void preemption_resume(void);
/* Logs that the thread stops here without a call, lets others run, and logs that it goes on. */
void yield_after_event(const Context *context);
/* Logs a yield at the present state and its resume, with nothing in between, so that replay can find this point. */
void preemption_mark_point(const Context *context);

/* state.c */
/* Copies pages, to find the words that change. `slice_length` says how much time is worth spending on that. */
void state_copy_pages(const Context *context, u64 slice_length);
/* What the state says of the thread. */
typedef struct {
  /* Since the pages were copied, and since the last preemption of any thread. */
  bool has_just_written, has_written;
} Activity;
/* Adds the chunk that describes the state to the event being built. */
Activity state_log(const Context *context);
/* Called between slices. Makes the dirty pages clean, if that is likely to save more time than it costs. */
void state_clean_pages_if_due(void);
/* For a forked child. */
void state_restart(void);

/* dirty_pages.c */
typedef struct {
  u64 start, end;
} PageRun;
typedef struct {
  PageRun *runs;
  u64 run_count, page_count;
  /* Whether there was no memory or no time for the rest. */
  bool is_partial;
} DirtyPages;
extern bool dirty_pages_may_be_tracked;
/* The list is in order, and lasts until the next call. */
const DirtyPages *dirty_pages_list(void);
/* If they are not, every page in memory is dirty, and none can be made clean. */
bool dirty_pages_are_tracked(void);
void dirty_pages_clean(void);
/*
 * Must come before the program writes to a new or changed mapping. The kernel would otherwise never merge it with a
 * tracked neighbour, and an `mremap` of the two would fail.
 */
void dirty_pages_note_mapping(u64 start, u64 end, int protection);
/* Closes the descriptors. The next list opens others. */
void dirty_pages_stop(void);
