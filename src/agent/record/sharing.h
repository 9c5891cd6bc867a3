/*
 * The table that all processes of a host share while they are recorded into one folder. It has a turn (threads.h) for
 * each process tree, and says who has mapped which file as shared. Where a process maps or writes a file that one of
 * another tree can see or change, the two trees' turns are merged for good.
 */
#pragma once
#include "record/record.h"

/* Each is the number of a bit in the futex's bit set. */
typedef enum { INTERACTIVE_WAITER, URGENT_WAITER, PATIENT_WAITER } Patience;

typedef struct __attribute__((aligned(64))) {
  u32 word;
  /* By Patience. One that is killed stays counted, which only shortens the others' quanta. */
  u32 waiters[PATIENT_WAITER + 1];
  u32 last_holder;
  bool abandoned;
  /* Whether the holder has logged a call's entry, and has written nothing since. */
  bool in_call;
  /* How often a holder has died after writes that replay will not make. The next holder then logs all shared memory. */
  u32 unlogged_exits;
  /* The number, plus one, of the tree into whose turn this one has been merged. Only the holder sets it. */
  u32 merged_into;
  u64 held_since;
  /* The last event of any process that shares the turn. */
  AfterChunk last_event;
} Turn;

/* sharing.c */
extern u32 sharing_tree;
void sharing_start(const RecordRequest *request);
/* Returns the table's descriptor. */
int sharing_open(int inherited_fd);
Turn *sharing_turn(u32 tree);
void sharing_after_fork(void);
/* Must come before a shared mapping is made. On return this process takes turns with all whom that concerns. */
void sharing_add(u64 file, bool is_writable);
/* Whether another process has mapped the file, and can write to it there. */
bool sharing_has_writer(u64 file);
/* After a mapping of the file has gone, or could not be made. */
void sharing_remove_if_unmapped(u64 file);
/*
 * These surround a call that changes a file. The first returns whether another process has mapped it, and then this one
 * takes turns with that.
 */
bool sharing_begin_write(u64 file);
void sharing_end_write(u64 file);
/* Tells those processes which bytes have changed. Each logs them when it next has the turn. */
void sharing_publish_write(u64 file, u64 from, u64 to);
void sharing_log_writes_of_others(void);
/* For a process that has no shared memory yet. */
void sharing_skip_writes(void);

/* turn.c */
/* Follows `merged_into` from the turn that this thread holds, and returns once it holds the last. */
void turn_follow_merges(void);
/* Has the log of each process that shares the turn cut, before that can see what this one writes from now on. */
void turn_note_cut(void);
/* Changes the id under which this thread holds a turn that it shares with other processes. */
void turn_hold_as(u32 id);
u32 turn_tree(void);
bool turn_is_borrowed(void);

/* file_changes.c: logs what the mappings of these bytes of a file show. */
void file_changes_log_bytes(u64 file, u64 from, u64 to);
void log_shared_memory(void);
u64 file_size(int fd);
