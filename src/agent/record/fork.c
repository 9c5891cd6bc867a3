/*
 * A forked child is a node of its own. Its log does not repeat the memory that it inherits: replay forks the
 * parent at the same call.
 */
#include <sched.h>

#include "common/link.h"
#include "record/fingerprints.h"
#include "record/preemption.h"
#include "record/sharing.h"
#include "record/signals.h"
#include "record/unrecorded.h"

#define SHARES_UNTIL_EXEC (CLONE_VM | CLONE_VFORK)
#define NEW_NAMESPACES \
  (CLONE_NEWNS | CLONE_NEWCGROUP | CLONE_NEWUTS | CLONE_NEWIPC | CLONE_NEWUSER | CLONE_NEWPID | CLONE_NEWNET)
#define ID_FLAGS (CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID | CLONE_PARENT_SETTID | CLONE_PIDFD)
#define KERNEL_FLAGS \
  (CSIGNAL | CLONE_FS | CLONE_PARENT | CLONE_SYSVSEM | CLONE_UNTRACED | CLONE_DETACHED | (u32)CLONE_IO)
#define KNOWN_FLAGS (SHARES_UNTIL_EXEC | NEW_NAMESPACES | ID_FLAGS | KERNEL_FLAGS)

typedef struct {
  u64 flags, sp, parent_tid, child_tid;
} Fork;

/* Without a log, `fd` is negative. */
static NORETURN void become_child(const Fork *fork, u64 node, int fd, Context *context) {
  u32 pid = supervisor_identity().process;
  if (fd >= 0) link_send(MESSAGE_CHILD_STARTED, &pid, sizeof pid);
  supervisor_disconnect();
  node_id = node;
  threads_after_fork(fork->flags & CLONE_CHILD_CLEARTID ? fork->child_tid : 0);
  if (fd >= 0) log_open(fd);
  sharing_after_fork();
  paths_after_fork();
  state_restart();
  fingerprints_after_fork();
  futexes_after_fork();
  channels_restart();
  identity_note_pid();
  vfork_become_child(fork->flags & CLONE_VM);
  turn_after_fork(fork->flags & CLONE_VFORK);

  if (is_parallel && fd >= 0) parallel_begin();
  log_begin(EVENT_FORK, &(ForkEvent){fork->sp}, sizeof(ForkEvent));
  if (fork->flags & CLONE_CHILD_SETTID) log_memory(fork->child_tid, readable_prefix(fork->child_tid, sizeof pid), NULL);
  log_commit();
  context->registers.rax = 0;
  if (fork->sp) context->registers.rsp = fork->sp;
  record_resume(context);
}

static i64 open_child_log(u64 *node) {
  ForkRequest request = {log_size(), log_room()};
  const ChildLogReply *reply = supervisor_ask(MESSAGE_FORK, &request, sizeof request, NULL);
  if (!reply) return -ECONNREFUSED;
  i64 fd = reply->error ? -(i64)reply->error : sys(SYS_openat, nodes_fd, reply + 1, O_RDWR | O_CLOEXEC);
  if (failed(fd)) log_cut(CUT_WRITE_FAILED, (u32)-fd);
  *node = reply->node;
  return fd;
}

i64 fork_call(const Call *call, Context *context) {
  const u64 *a = call->arguments;
  Fork fork = {.flags = SIGCHLD | (call->number == SYS_vfork ? SHARES_UNTIL_EXEC : 0)};
  if (call->number == SYS_clone) fork = (Fork){a[0], a[1], a[2], a[3]};
  bool has_unknown_flags = fork.flags & ~KNOWN_FLAGS && (!is_unrecorded || fork.flags & CLONE_SIGHAND);
  if (has_unknown_flags || (fork.flags & SHARES_UNTIL_EXEC) == CLONE_VM) return RESULT_UNCAPTURED;
  if (fork.flags & CLONE_VM && !vfork_prepare(context->registers.rsp)) return -ENOMEM;
  namespaces_prepare(call, fork.flags & NEW_NAMESPACES);
  if (memory_is_shared()) turn_join_process_tree();

  u64 node = 0;
  i64 fd = is_unrecorded ? -EBADF : open_child_log(&node), result = RESULT_UNCAPTURED;
  if (!failed(fd) || is_unrecorded) {
    result = sys(SYS_clone, fork.flags & ~CLONE_VM, 0, fork.parent_tid, fork.child_tid, a[4]);
    if (result == 0) become_child(&fork, node, (int)fd, context);
  }
  if (!failed(fd)) sys(SYS_close, fd);
  supervisor_disconnect();
  if (fork.flags & CLONE_VM) vfork_collect();
  if (!failed(result) && fork.flags & (CLONE_PARENT_SETTID | CLONE_PIDFD))
    log_memory(fork.parent_tid, readable_prefix(fork.parent_tid, sizeof(int)), NULL);
  return result;
}
