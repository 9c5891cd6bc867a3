/*
 * A forked child is a node of its own. Its log does not repeat the memory that it inherits: replay forks the
 * parent at the same call.
 */
#include <sched.h>

#include "common/link.h"
#include "record/preemption.h"
#include "record/signals.h"

#define SHARES_UNTIL_EXEC (CLONE_VM | CLONE_VFORK)
#define KNOWN_FLAGS \
  (CSIGNAL | SHARES_UNTIL_EXEC | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID | CLONE_PARENT_SETTID | CLONE_PIDFD)

typedef struct {
  u64 flags, sp, parent_tid, child_tid;
} Fork;

static NORETURN void become_child(const Fork *fork, u64 node, int fd, Context *context) {
  u32 pid = (u32)sys(SYS_getpid);
  link_send(MESSAGE_CHILD_STARTED, &pid, sizeof pid);
  supervisor_disconnect();
  node_id = node;
  threads_after_fork(fork->flags & CLONE_CHILD_CLEARTID ? fork->child_tid : 0);
  log_open(fd);
  paths_after_fork();
  state_restart();
  futexes_after_fork();
  channels_restart();
  identity_note_pid();
  vfork_become_child(fork->flags & CLONE_VM);
  turn_after_fork(fork->flags & CLONE_VFORK);

  if (is_parallel) parallel_begin();
  log_begin(EVENT_FORK, &(ForkEvent){fork->sp}, sizeof(ForkEvent));
  if (fork->flags & CLONE_CHILD_SETTID) log_memory(fork->child_tid, readable_prefix(fork->child_tid, sizeof pid), NULL);
  log_commit();
  context->registers.rax = 0;
  if (fork->sp) context->registers.rsp = fork->sp;
  record_resume(context);
}

i64 fork_call(const Call *call, Context *context) {
  const u64 *a = call->arguments;
  Fork fork = {.flags = SIGCHLD | (call->number == SYS_vfork ? SHARES_UNTIL_EXEC : 0)};
  if (call->number == SYS_clone) fork = (Fork){a[0], a[1], a[2], a[3]};
  if (fork.flags & ~KNOWN_FLAGS || (fork.flags & SHARES_UNTIL_EXEC) == CLONE_VM) return RESULT_UNCAPTURED;
  if (fork.flags & CLONE_VM && !vfork_prepare(context->registers.rsp)) return -ENOMEM;
  if (memory_is_shared()) turn_join_process_tree();

  const ChildLogReply *reply = supervisor_ask(MESSAGE_FORK, &(ForkRequest){log_size()}, sizeof(ForkRequest), NULL);
  i64 fd = !reply         ? -ECONNREFUSED
           : reply->error ? -(i64)reply->error
                          : sys(SYS_openat, nodes_fd, reply + 1, O_RDWR | O_CLOEXEC);
  i64 result = RESULT_UNCAPTURED;
  if (failed(fd)) {
    log_cut(CUT_WRITE_FAILED, (u32)-fd);
  } else {
    result = sys(SYS_clone, fork.flags & ~CLONE_VM, 0, fork.parent_tid, fork.child_tid);
    if (result == 0) become_child(&fork, reply->node, (int)fd, context);
    sys(SYS_close, fd);
  }
  supervisor_disconnect();
  if (fork.flags & CLONE_VM) vfork_collect();
  if (!failed(result) && fork.flags & (CLONE_PARENT_SETTID | CLONE_PIDFD))
    log_memory(fork.parent_tid, readable_prefix(fork.parent_tid, sizeof(int)), NULL);
  return result;
}
