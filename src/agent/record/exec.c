/*
 * An exec goes back through the agent, so that the new program is loaded in the same way as the first. The
 * supervisor plans the load. The connection to it becomes the next agent's CONTROL_FD, and the log stays open.
 */
#include <unistd.h>

#include "common/link.h"
#include "record/signals.h"

#define MAX_ARGUMENT_COUNT (1 << 20)
#define FD_PREFIX "/dev/fd/"

typedef struct {
  char path[sizeof FD_PREFIX "2147483647/" + MAX_PATH];
  u64 argv, environment;
} Exec;

static char *append_number(char *to, u32 number) {
  if (number >= 10) to = append_number(to, number / 10);
  *to = (char)('0' + number % 10);
  return to + 1;
}

static i64 read_call(const Call *call, Exec *exec) {
  bool at = call->number == SYS_execveat;
  u64 path = identity_resolve(call->arguments[at]), length = readable_string_length(path);
  if (!readable_prefix(path + length, 1)) return -EFAULT;
  *exec = (Exec){.argv = call->arguments[at + 1], .environment = call->arguments[at + 2]};
  char *end = exec->path;
  if (at && (int)call->arguments[0] != AT_FDCWD && *(const char *)path != '/') {
    memcpy(end, FD_PREFIX, strlen(FD_PREFIX));
    end = append_number(end + strlen(FD_PREFIX), (u32)call->arguments[0]);
    if (length) *end++ = '/';
  }
  memcpy(end, (const void *)path, length);
  /*
   * Checks with the program's own rights, which may be less than the supervisor's. Most tries of a PATH search end
   * here.
   */
  return sys(SYS_faccessat2, AT_FDCWD, exec->path, X_OK, AT_EACCESS);
}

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
}

static i64 replace_program(const Exec *exec, const ExecutableReply *reply) {
  parallel_hold_others(); /* Another thread may be using CONTROL_FD as a descriptor of the program's. */
  set_agent_fd_flags(0); /* The next agent inherits them. */
  sys(SYS_dup2, link_in, CONTROL_FD);
  sys(SYS_fcntl, CONTROL_FD, F_SETFD, 0);
  vfork_publish();
  set_real_mask(ALL_SIGNALS);
  i64 result = sys(SYS_execve, "/proc/thread-self/exe", arguments_for(reply, exec->argv), exec->environment);
  set_real_mask(~TRAP_SIGNALS);
  set_agent_fd_flags(FD_CLOEXEC);
  if (link_in != CONTROL_FD) sys(SYS_close, CONTROL_FD);
  return result == -E2BIG || result == -EFAULT ? result : RESULT_UNCAPTURED;
}

i64 exec_call(const Call *call) {
  Exec exec;
  i64 result = read_call(call, &exec);
  if (failed(result)) return result;

  i64 control_flags = sys(SYS_fcntl, CONTROL_FD, F_GETFD), displaced = -1;
  if (!failed(control_flags))
    displaced = sys(SYS_fcntl, CONTROL_FD, control_flags ? F_DUPFD_CLOEXEC : F_DUPFD, CONTROL_FD + 1);
  if (!failed(control_flags) && failed(displaced)) return RESULT_UNCAPTURED;
  Inheritance inheritance = {
      .log_fd = (u32)log_fd,
      .nodes_fd = (u32)nodes_fd,
      .turn_fd = (u32)turn_fd,
      .displaced_fd = control_flags == 0 ? (u32)displaced : 0,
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
