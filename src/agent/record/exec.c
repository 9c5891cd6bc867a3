/*
 * An exec goes back through the agent, so that the new program is loaded in the same way as the first. The
 * supervisor plans the load. The connection to it becomes the next agent's CONTROL_FD, and the log stays open.
 */
#include <unistd.h>

#include "common/link.h"
#include "record/filters.h"
#include "record/sharing.h"
#include "record/signals.h"
#include "record/text.h"
#include "record/unrecorded.h"

#define MAX_ARGUMENT_COUNT (1 << 20)
#define FD_PREFIX "/dev/fd/"

typedef struct {
  char path[sizeof FD_PREFIX "2147483647/" + MAX_PATH];
  u64 argv, environment;
} Exec;

static i64 read_call(const Call *call, Exec *exec) {
  bool at = call->number == SYS_execveat;
  u64 path = identity_resolve(call->arguments[at]), length = readable_string_length(path);
  if (!readable_prefix(path + length, 1)) return -EFAULT;
  *exec = (Exec){.argv = call->arguments[at + 1], .environment = call->arguments[at + 2]};
  char *end = exec->path;
  if (at && (int)call->arguments[0] != AT_FDCWD && *(const char *)path != '/') {
    end = append_decimal(append_text(end, FD_PREFIX), (u32)call->arguments[0]);
    if (length) *end++ = '/';
  }
  memcpy(end, (const void *)path, length);
  /* Most tries of a PATH search end here. */
  u64 flags = AT_EACCESS | (at ? call->arguments[4] & AT_EMPTY_PATH : 0);
  i64 result = sys(SYS_faccessat2, at ? (int)call->arguments[0] : AT_FDCWD, path, X_OK, flags);
  /* Not every root has /dev/fd. */
  return at && !failed(result) && failed(sys(SYS_access, exec->path, F_OK)) ? RESULT_UNCAPTURED : result;
}

bool exec_finds_program(const Call *call) { return !failed(read_call(call, &(Exec){0})); }

/* For a script, the interpreter's arguments take the place of the first. */
static u64 arguments_for(const ExecutableReply *reply, u64 argv) {
  if (!reply->argument_count) return argv;
  u64 count = 0, *vector = arena_grow(ARENA_ARGUMENTS, (MAX_ARGUMENT_COUNT + 1) * sizeof *vector);
  for (const char *text = (const char *)(reply + 1); count < reply->argument_count; text = next_string(text))
    vector[count++] = (u64)text;
  u64 argument;
  for (u64 i = 0;
       count < MAX_ARGUMENT_COUNT && peek(&argument, argv + i * sizeof argument, sizeof argument) && argument; i++)
    if (i > 0) vector[count++] = argument;
  vector[count] = 0;
  return (u64)vector;
}

static void set_agent_fd_flags(int flags) {
  sys(SYS_fcntl, log_fd, F_SETFD, flags);
  sys(SYS_fcntl, turn_fd, F_SETFD, flags);
  sys(SYS_fcntl, nodes_fd, F_SETFD, flags);
  sys(SYS_fcntl, proc_fd, F_SETFD, flags);
  sys(SYS_fcntl, socket_file_fd, F_SETFD, flags);
}

static i64 replace_program(const Exec *exec, const ExecutableReply *reply) {
  parallel_hold_others(); /* Another thread may be using CONTROL_FD as a descriptor of the program's. */
  set_agent_fd_flags(0); /* The next agent inherits them. */
  sys(SYS_dup2, link_in, CONTROL_FD);
  sys(SYS_fcntl, CONTROL_FD, F_SETFD, 0);
  vfork_publish();
  set_real_mask(ALL_SIGNALS);
  turn_hold_as((u32)sys(SYS_getpid)); /* The thread has that id by the time that the kernel releases its locks. */
  i64 result = sys(SYS_execveat, proc_fd, "thread-self/exe", arguments_for(reply, exec->argv), exec->environment, 0);
  turn_hold_as(this_thread()->id);
  set_real_mask(~TRAP_SIGNALS);
  set_agent_fd_flags(FD_CLOEXEC);
  if (link_in != CONTROL_FD) sys(SYS_close, CONTROL_FD);
  return result == -E2BIG || result == -EFAULT ? result : RESULT_UNCAPTURED;
}

/* A signal that the kernel is to ignore cannot be a trap signal too, so it must be that of no other thread. */
static void set_ignored_trap_signals(bool to_kernel) {
  for (int signal = 1; signal <= SIGNAL_COUNT && thread_count == 1; signal++) {
    if (!(TRAP_SIGNALS & SIGNAL_BIT(signal)) || signal_actions[signal].handler != (u64)SIG_IGN) continue;
    if (to_kernel) sys(SYS_rt_sigaction, signal, &signal_actions[signal], 0, sizeof(u64));
    else traps_catch(signal, SA_NODEFER);
  }
}

static i64 exec_without_agent(const Call *call) {
  Call real = *call;
  u64 *path = real.arguments + (call->number == SYS_execveat);
  *path = identity_resolve(*path);
  vfork_publish();
  ticks_stop();
  set_ignored_trap_signals(true);
  set_real_mask(thread_signals()->mask);
  i64 result = signals_held() ? RESULT_RESTART : interruptible_syscall(real.number, real.arguments);
  set_real_mask(~TRAP_SIGNALS);
  set_ignored_trap_signals(false);
  return result;
}

i64 exec_call(const Call *call) {
  if (is_unrecorded) return exec_without_agent(call);
  Exec exec;
  i64 result = read_call(call, &exec);
  if (failed(result)) return result;
  if (descriptors_is_hidden(CONTROL_FD)) return RESULT_UNCAPTURED;

  i64 control_flags = sys(SYS_fcntl, CONTROL_FD, F_GETFD), displaced = -1;
  if (!failed(control_flags))
    displaced = sys(SYS_fcntl, CONTROL_FD, control_flags ? F_DUPFD_CLOEXEC : F_DUPFD, CONTROL_FD + 1);
  if (!failed(control_flags) && failed(displaced)) return RESULT_UNCAPTURED;
  Inheritance inheritance = {
      .log_fd = (u32)log_fd,
      .nodes_fd = (u32)nodes_fd,
      .turn_fd = (u32)turn_fd,
      .proc_fd = (u32)proc_fd,
      .socket_file_fd = socket_file_fd < 0 ? 0 : (u32)socket_file_fd,
      .tree = sharing_tree,
      .displaced_fd = control_flags == 0 ? (u32)displaced : 0,
      .filters_fd = (u32)filters_fd,
      .clock_offset = monotonic_to_unix,
  };
  signals_save_for_exec(&inheritance);

  const ExecutableReply *reply = supervisor_ask(MESSAGE_EXECUTE, &inheritance, sizeof inheritance, exec.path);
  result = !reply ? RESULT_UNCAPTURED : reply->error ? -(i64)reply->error : replace_program(&exec, reply);
  supervisor_disconnect();
  if (displaced >= 0) {
    sys(SYS_dup3, displaced, CONTROL_FD, control_flags ? O_CLOEXEC : 0);
    sys(SYS_close, displaced);
  }
  parallel_release_others();
  return result;
}
