/* The parts of the recorder. record.c tells how they fit together. */
#pragma once
#include "common/context.h"
#include "common/regions.h"

/* In place of a result: the call was not made, as replay could not repeat it. */
#define RESULT_UNCAPTURED (-ERROR_UNCAPTURED)

/* record.c */
NORETURN void record_start(const MessageHeader *message, u64 *stack);
/* Delivers the signals that are held, and lets the program go on. */
NORETURN void record_resume(Context *context);

/* dispatch.c */
i64 dispatch_call(const Call *call, Context *context);

/* Whether a parallel thread needs the lock for it. */
static inline bool call_uses_shared_state(const Call *call) {
  u8 handling = call->entry->handling;
  if (handling == HANDLED_BY_SIGNALS) return call->number == SYS_rt_sigaction;
  return handling != HANDLED_BY_KERNEL && handling != HANDLED_BY_CLOCK && handling != HANDLED_BY_THREADS;
}

/*
 * refusals.c: for a call that the kernel might have served. Notes that in the call's exit event, has the supervisor
 * tell the user, and returns minus `error`. `command` is that of an ioctl or its kind, or else NO_COMMAND.
 */
i64 refuse_call(const Call *call, u64 command, int error);

/* unrecorded.c: lets the program go on, once the log is cut. */
NORETURN void record_detach(Context *context);

/* blocking.c: makes a call for the program. If the turn is given up meanwhile, the call's exit event is begun anew. */
i64 make_call(const Call *call);

/* supervisor.c. A failure cuts the log. */
extern u64 node_id;
/* The nodes folder, the supervisor's /proc, and a file through which it is reached from another network namespace. */
extern int nodes_fd, proc_fd, socket_file_fd;
void supervisor_start(const RecordRequest *request);
void supervisor_stop(void);
/* The ids of this thread in the supervisor's pid namespace. */
typedef struct {
  u32 process, thread;
} Identity;
Identity supervisor_identity(void);
/* `path` has room for MAX_PATH bytes. */
FileReference supervisor_refer_to(int fd, char *path);
void supervisor_prepare_for_network_namespace(void);
bool supervisor_connect(void);
/* Connects, sends a request, and gives the body of the answer, or null. The link stays open. */
const void *supervisor_ask(u32 kind, const void *body, u64 size, const char *text);
void supervisor_disconnect(void);

/* loader.c */
void load_open_log(const RecordRequest *request, const Inheritance *inherited, u64 *stack);
/* Maps the program, prepares the stack, and logs both. */
void load_program(const RecordRequest *request, const Inheritance *inherited, u64 *stack);
extern StartEvent program_start;

/* processes.c */
i64 processes_call(const Call *call, Context *context);
/* fork.c. In the child it does not return. */
i64 fork_call(const Call *call, Context *context);
/* vfork.c */
bool vfork_prepare(u64 sp);
void vfork_become_child(bool is_vfork);
/* In a vfork child that is about to exec or exit: leaves its writes where the parent finds them. */
void vfork_publish(void);
void vfork_collect(void);
/* namespaces.c */
/* Must come before a clone, unshare or setns with these flags. Returns an error if they are refused. */
i64 namespaces_prepare(const Call *call, u64 flags);
i64 namespaces_call(const Call *call);
/* exec.c: returns only if the call fails. */
i64 exec_call(const Call *call);
/* Whether the call names a file that may be executed. */
bool exec_finds_program(const Call *call);

/* clock.c */
#define NANOSECONDS_PER_MICROSECOND 1000
extern u64 monotonic_to_unix;
/* `offset` is that of the program before an exec, or zero. */
void clock_start(u64 vdso, u64 offset);
u64 clock_now(void);
extern bool clock_uses_vdso;
/* Reads a clock for the program. */
i64 clock_call(const Call *call);

/* log.c. An event is built in place, and counts once it is committed. After a cut these do nothing. */
extern int log_fd;
/* The part of the file that is mapped at `base`, and the event being built in it. All but `base` are file offsets. */
typedef struct {
  u8 *base;
  u64 start, end, event_start, cursor;
} LogWindow;
/* Takes over the descriptor, and goes on after whatever is in the file. */
void log_open(int fd);
void log_close(void);
/* Must come before the program limits the size of its files. */
void log_prepare_for_size_limit(u64 limit);
/* The size that a child's log must be given, as the child could not make it grow. Mostly zero. */
u64 log_room(void);
/* Ends the part of the log that all threads share. From here on each has blocks of its own. */
void log_split(void);
bool log_is_split(void);
/* Unmaps a window. */
void log_forget(LogWindow *window);
/* Where this thread's last event ends in the file. */
u64 log_size(void);
/* The size of the event that is being built. */
u64 log_pending_size(void);
/* Unless this is zero, the log is cut at that event from now, as if the disk were full. */
extern u64 log_events_left;
/* The time of the last event. */
extern u64 log_last_time;
void log_begin(u32 kind, const void *body, u64 size);
void log_append(const void *data, u64 size);
void log_chunk(u32 kind, const void *body, u64 size, const void *tail, u64 tail_size);
void log_memory(u64 address, u64 size, void *unused);
/* For a mapping that replay begins with zeros. */
void log_nonblank_pages(u64 start, u64 length);
/* Memory that the syscall table says a call has written. */
void log_result(u64 address, u64 size, void *unused);
/* For an exit event, which gets its body and its time from log_revise. */
void log_begin_exit(void);
/* Replaces the body given to log_begin, and renews the time. */
void log_revise(const void *body, u64 size);
void log_commit(void);
void log_cut(u32 reason, u32 detail);
bool log_is_cut(void);
/* Notes in the header how the program has ended. */
void log_ending(u32 ending, u32 detail);

/* memory.c */
i64 memory_call(const Call *call);
i64 memory_map(u64 address, u64 length, int protection, int flags, int fd, u64 offset);
void memory_start(u64 heap_start, u64 stack_top, bool executable_stack);
/*
 * How far the kernel has grown the main thread's stack, if that is the next mapping above this address. Or else zero.
 */
u64 memory_stack_bottom_above(u64 address);
/* Whether a forked child could write to this process's memory. */
bool memory_is_shared(void);
/* Logs a mapping that replay does not get from a stored file. It begins with zeros unless it `has_contents`. */
void memory_note_mapping(Region region, bool has_contents);
void memory_note_unmapped(u64 address, u64 length);
/* An mprotect or madvise that fails has changed all before the place that it failed at. This finds how much. */
u64 memory_changed_prefix(u32 number, u64 address, u64 length, int operand);
i64 memory_unmap(u64 address, u64 length);
static inline bool touches_agent(u64 address, u64 length) { return overlaps(address, length, AGENT_BASE, AGENT_END); }

/* advice.c */
i64 advice_call(const Call *call);

/* heap.c */
void heap_start(u64 start);
i64 heap_move_break(u64 wanted);
/* Makes the kernel's own `brk` work on the program's heap. */
void heap_give_to_kernel(void);

/* segments.c: shmat and shmdt. */
i64 segments_call(const Call *call);

/* mapped_files.c */
/* Whether a shared mapping of this file is likely to be written, here or in another process. */
bool mapped_file_may_change(int fd);
bool mapped_file_is_writable(int fd);
/* Has the supervisor store the file, and logs the mapping. */
void mapped_file_note(Region region, int fd, u64 offset, bool asked_to_share);
/* Whether a private mapping would show the writes to a shared one, as it does until it is written itself. */
bool mapped_file_would_alias(const Region *added, bool replaces);

/* file_changes.c: these surround each call. If it changes a file, they log what that shows in the file's mappings. */
void mapped_file_will_change(const Call *call);
void mapped_file_changed(const Call *call, i64 result);
/* Whether this thread is between the two, and so must keep the turn. */
bool mapped_file_is_changing(void);
/* Pages that a private mapping discards show the file as it is now, but in replay as it was stored. */
void file_changes_log_discarded(const Region *region, u64 start, u64 end);

/* paths.c */
extern bool paths_are_wanted;
void paths_notice_greeting(const Call *call);
void paths_after_fork(void);

/* descriptors.c */
i64 descriptors_call(const Call *call);
/* Moves one of the agent's descriptors to a high number if one is free, and updates `fd`. */
void descriptors_hide(int *fd);
/* The same, and returns whether it has one now. */
bool descriptors_try_to_hide(int *fd);
/* Closes one of them, if it is open, and sets `fd` to -1. */
void descriptors_close(int *fd);
void descriptors_close_hidden(void);
bool descriptors_is_hidden(int fd);
/* Those of dirty_pages.c, or -1. */
extern int dirty_pages_fds[2];

/* identity.c */
i64 identity_call(const Call *call);
/* The real path of a name for the executable, such as /proc/self/exe, or else the name itself. */
u64 identity_resolve(u64 path);
void identity_note_pid(void);
void identity_start(const char *name, const char *real_path);

/* channels.c */
/* `sent` has the hash of the payload, if that was taken before the call. */
void channels_log(const Call *call, i64 result, const u32 *sent);
void channels_log_pair(const int *fds);
/* For a new log, in which no descriptor has been described. */
void channels_restart(void);
void channels_forget(u64 first, u64 last);
static inline u64 file_id(u64 device, u64 inode) { return (inode ^ device << 44) | 1UL << 63; }
/* Identifies the regular file behind a descriptor, or is zero. */
u64 channels_file(int fd);

/* hot_calls.c */
/* After this many traps a `syscall` instruction is patched. Zero is never. */
extern u32 hot_after;
/* The entries are in order, and all in one new mapping. */
void hot_calls_add(const SyscallPatchEntry *entries, u64 count);
void hot_calls_note_trap(u64 address);
/* Must come before any change to the mappings in this range. */
void hot_calls_remove_in(u64 start, u64 length);

/* instructions.c */
extern bool keeps_all_features;
/* Runs the instruction for the program, and logs its result. */
void instruction_record(Context *context, SiteEntry site);

/* generated_code.c */
/* Must follow each change to the protection of a mapping. */
void generated_code_note_mapping(u64 start, u64 end, int protection);
/* Returns whether the trap was its own, and the program can simply go on. */
bool generated_code_on_trap(int signal, const siginfo_t *info, Context *context);
/* Makes all that the program has asked to be executable really so. */
void generated_code_release(void);
