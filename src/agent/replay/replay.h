/* The parts of the replayer. replay.c tells how they fit together. */
#pragma once
#include "common/fingerprint.h"
#include "common/regions.h"
#include "common/stepper.h"

/* The signal mask is the same in the program and in the agent, so that going from one to the other needs no syscall. */
#define BLOCKED_SIGNALS (~TRAP_SIGNALS & ~SIGNAL_BIT(INTERRUPT_SIGNAL) & ~SIGNAL_BIT(REPLAY_TICK_SIGNAL))
#define REPLAY_TICK_SIGNAL SIGVTALRM

/* replay.c */
extern LogRequest replay_options;
/* Answers a request of the debugger's, or returns false if it is not of a kind that it knows. */
typedef bool (*RequestHandler)(const MessageHeader *message, Context *context);
/* `serve_extra` adds requests to those of debugger.c. With replay_divert_traps, that is how explore/ plugs in. */
NORETURN void replay_start(const LogRequest *request, RequestHandler serve_extra);
/* Sends all traps to this handler from now on, in place of replaying the log. */
void replay_divert_traps(TrapHandler handler);
/* Goes on as the child that this process has just become. */
NORETURN void replay_child(Context *context);

/* reader.c. The debugger has checked every event up to `size` before the agent sees it. */
void reader_open(const LogRequest *request);
/* The next event, or null at the end of the log. */
const EventHeader *reader_peek(void);
const EventHeader *reader_peek_second(void);
/* The next event's body, if it is of this kind and of the current thread. */
const void *reader_next_if(u32 kind);
void reader_advance(void);
u64 reader_offset(void);
/* Since the last event: the `pause` instructions, and the arrivals at the pc of the next yield. */
extern u64 reader_pauses, reader_arrivals;
/* The time of the last event. */
extern u64 reader_last_time;
static inline const void *event_body(const EventHeader *event) { return event + 1; }

/* events.c. `context` is the clean one with which the agent enters the first program. */
void events_start(const Context *context);
bool event_load_program(const EventHeader *event, Context *context);
bool event_become_child(const EventHeader *event, Context *context);
bool event_deliver_signal(const EventHeader *event, Context *context);
void event_enter_call(Context *context);

/* yields.c */
typedef enum { YIELD_LATER, YIELD_HERE, YIELD_MISSED } YieldSearch;
/*
 * Whether the thread is at the point where its next event says that it yields. Call it once for each arrival at a pc.
 */
YieldSearch yields_search(Context *context);
/* Whether the thread gives up its turn before the call or the fault that has just trapped is replayed. */
bool yields_at_trap(const Context *context);
/* Puts an int3 at the pc of the next yield, if nothing else would trap there, and removes that of the last. */
void yields_set_site(void);
/* For a new program. */
void yields_restart(void);

/* preemptions.c */
/* Like yields_search, for a yield at a state. It must be called at every arrival, wherever that is. */
YieldSearch preemptions_search(Context *context, const YieldEvent *yield);
/* For an exec. */
void preemptions_restart(void);
/* Hashes the pages that the state names, as they are now. Fails if a loop may well be making progress in others. */
bool preemptions_hash_pages(u32 *hash);
/* A tick has interrupted the program. */
void preemptions_note_tick(void);
/* Whether the thread should long since have come to the state. */
bool preemptions_are_overdue(void);
/*
 * If the thread has come by with the right registers and words, the address of the pages that differed, or else zero.
 */
u64 preemptions_differing_page(void);
/* The user has changed this memory. */
void preemptions_note_edit(u64 address, u64 size);

/* fingerprints.c. Where the state does not match, `report` gets what differs. */
/* Whether the log has any, and whether they come from a processor of another make. */
extern bool has_fingerprints, is_other_make;
void fingerprints_announce(const ProcessorChunk *processor);
bool fingerprints_are_compared(void);
/* If the thread's next event is a fingerprint, moves past it and returns it. */
const EventHeader *fingerprints_take(void);
/* `event` may be null. */
bool fingerprints_match(const EventHeader *event, const Context *context, StopReport *report);
/* For the hash of the registers in an exit event. */
bool fingerprints_match_hash(u32 logged, const Context *context, StopReport *report);

/* overrun.c */
/* Counts the traps of instructions. */
extern u64 overrun_traps;
/* Whether the way to the next event cannot take so many ticks in the program, or traps. */
bool overrun_is_too_long(u64 ticks, u64 traps);
void overrun_note_exit(const Call *call, const ExitEvent *exit);
/*
 * A tick has interrupted the program. Returns whether it is to be given up. preemptions.c sees to the way to a yield.
 */
bool overrun_on_tick(void);

/* stack.c */
/* If the thread's next event is a fault below the stack, makes the stack end where it did then, until stack_reopen. */
void stack_close_below_limit(void);
void stack_reopen(void);
/* Grows the stack and returns true if this fault is below it, and the log has none. */
bool stack_grow_for_fault(int signal, const siginfo_t *info, const Context *context);

/* ticks.c */
#define TICK_NANOSECONDS 4000000UL
/* Counts the ticks, wherever they land. */
extern volatile u64 tick_count;
void ticks_start(void);
void ticks_after_fork(void);

/* named_states.c */
extern StateName last_state_name;
/* Sets last_state_name. */
void named_states_name(const Context *context, const StateKey *keys, u32 key_count);
/* Fails if too many are sought. */
bool named_states_seek(const StateName *name);
void named_states_release(const StateName *name);
void named_states_release_all(void);
/* Whether the thread is in a state that is sought. If so, that becomes last_state_name. */
bool named_states_match(Context *context);
/* Visits all writable memory that may hold anything but zeros. */
void named_states_visit_memory(PagesVisitor visit);

/* interrupt.c */
/* The node is to stop as soon as it can. */
extern volatile bool interrupt_pending;
/* Call it at each arrival while an interrupt is pending, until it returns true. */
bool interrupt_has_named_state(Context *context);
/* Whether the next instruction must be a single step. */
bool interrupt_is_stepping(void);
/* The node has stopped. */
void interrupt_end(void);

/* changes.c */
/* Whether the recording set FIXED_FLAG in r11 after each call, so that replay must too. */
extern bool has_normalized_flags;
void changes_start(const char *files_folder);
/* Makes the changes that follow an event's body. Fails if the memory to be written is not there. */
bool changes_apply(const EventHeader *event, u64 body_size, const Context *context);
/* These make the change of one chunk. */
void changes_map(const MapChunk *map);
bool changes_apply_range(u32 kind, const RangeChunk *range);
/* Leaves nothing mapped but the agent. */
void changes_clear_memory(void);

/* threads.c: the program's threads all run on this one. Those that wait are saved registers. */
extern u32 current_thread;
extern u64 thread_pointer;
void set_thread_pointer(u64 address);
/* Forgets all threads but the current one, which takes this id. */
void threads_restart(u32 id);
void threads_add(const ThreadChunk *chunk, const Context *creator);
/* Fails if there is no such thread. */
bool threads_switch(Context *context, u32 id);
void threads_end_current(Context *context);
/* Returns the size of the list, which lasts until the next call. */
u64 threads_list(const Context *context, const ThreadInfo **list);

/* shared_files.c */
void shared_files_start(const char *path);
void shared_files_clear(const ClearFileChunk *range);
/* Maps the range, zeroed and writable, so that all nodes which map these bytes of this file share them. */
/* Returns the mapping's origin. */
u64 shared_files_map(const MapChunk *map);
/* As lseek with SEEK_DATA or SEEK_HOLE, but in addresses of the mapping. Anonymous memory counts as data. */
u64 shared_files_seek(const Region *region, u64 address, int whence);

/* shared_copy.c */
void shared_copy_save(void);
void shared_copy_restore(void);

/* output.c */
bool output_is_written_by(const Call *call);
void output_send(const Call *call, i64 result);

/* call.c */
/* Makes the call, and answers the debugger. */
void call_function(const CallRequest *request, const Context *stopped);
bool call_in_progress(void);
void call_on_trap(int signal, const siginfo_t *info, Context *context);

/* seccomp.c */
void seccomp_install(void);

/* watch.c */
void watch_start(void);
void watch_clear(void);
/* For when something else has made the watched pages writable. */
void watch_restore_protection(void);
void watch_set(const WatchedPage *page);
/* Lets watched pages in the range be changed, until watch_reprotect. */
void watch_unprotect(u64 start, u64 end);
/* Unprotects the page at `address`, and returns true, if only a watch keeps the program from writing to it. */
bool watch_handle_fault(u64 address);
/* Whether only a watch keeps the program from writing to this address. */
bool watch_protects(u64 address);
/* Whether this write, to one protected page, would leave all watched bytes as they are. */
bool watch_ignores(u64 address, const u8 *bytes, u64 size);
/*
 * Protects all watched pages again. Returns whether a watched byte has changed, and then fills in the report's range.
 */
bool watch_reprotect(StopReport *report);

/* debugger.c */
/* The debugger's latest request to run. */
extern RunRequest run_request;
extern u64 slices_started;
void debugger_connect(RequestHandler serve_extra);
/* Reports a stop, and serves the debugger until it says to run. */
void debugger_stop(Context *context, StopReport report);
/* The same, for a stop that has been reported already. */
void debugger_serve(Context *context, const StopReport *report);

/* emulate.c */
/* Runs the instruction at the pc and returns its length, or else returns zero and changes nothing. */
u64 emulate_instruction(Context *context);
typedef bool (*Writer)(u64 address, const void *bytes, u64 size);
/* The same for an instruction that is not in memory as it is. Only the general registers need to be there. */
u64 emulate_code(Registers *registers, const u8 *code, Writer write);

/* lookahead.c */
void lookahead_note_slice(void);
/* The instruction at `pc` has written to a watched page. The length is zero if it could not be emulated. */
void lookahead_note_fault(u64 pc, u64 emulated_length);
/* Returns false once the budget is spent. The lookahead then stops at its next trap. */
bool lookahead_pay_for_trampoline(void);

/* trampolines.c */
/* This instruction has written to a watched page, and has been emulated. */
void trampolines_note_fault(u64 pc, u64 length);
/* Removes the trampolines that depend on any byte in the range. */
void trampolines_remove_in(u64 start, u64 end);

/* aliases.c */
/* Writes to one page, whatever its protection. */
bool aliases_write(u64 address, const void *bytes, u64 size);
/* Ends the process if a page in the range has an alias. */
void aliases_refuse_change(u64 start, u64 end);
