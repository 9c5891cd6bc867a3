/*
 * Talks to the supervisor. Each exchange has a connection of its own, to an abstract socket, so a forked child
 * needs nothing from its parent, and the supervisor can hand its work to another process.
 *
 * The program may change its root and its namespaces. So the agent keeps the supervisor's /proc open, and learns its
 * own ids there.
 */
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/link.h"
#include "record/sharing.h"
#include "record/text.h"
#include "record/threads.h"
#include "record/unrecorded.h"

u64 node_id;
int nodes_fd = -1, proc_fd = -1, socket_file_fd = -1;
static struct sockaddr_un address = {.sun_family = AF_UNIX};
static Caller caller;

static void inherit(int *fd, u32 inherited) {
  if (!inherited) return;
  *fd = (int)inherited;
  sys(SYS_fcntl, *fd, F_SETFD, FD_CLOEXEC);
}

void supervisor_start(const RecordRequest *request) {
  const Inheritance *inherited = (const Inheritance *)(request + 1);
  memcpy(address.sun_path, request->socket_name, sizeof address.sun_path);
  memcpy(caller.token, request->token, sizeof caller.token);
  node_id = request->node;
  link_connect = supervisor_connect;
  inherit(&proc_fd, inherited->proc_fd);
  inherit(&socket_file_fd, inherited->socket_file_fd);
  if (proc_fd < 0) {
    proc_fd = (int)must(sys(SYS_open, "/proc", O_PATH | O_CLOEXEC), "open /proc");
    descriptors_hide(&proc_fd);
  }
  supervisor_disconnect();
  detach_start();
  sharing_start(request);
}

void supervisor_stop(void) {
  supervisor_disconnect();
  descriptors_close(&nodes_fd);
  descriptors_close(&socket_file_fd);
}

void supervisor_disconnect(void) {
  if (link_in >= 0) sys(SYS_close, link_in);
  link_in = link_out = -1;
}

/* The link reads PID/task/TID. */
Identity supervisor_identity(void) {
  char text[sizeof "4294967295/task/4294967295"] = {0};
  sys(SYS_readlinkat, proc_fd, "thread-self", text, sizeof text - 1);
  const char *cursor = text;
  u32 process = (u32)parse_decimal(&cursor);
  cursor += strlen("/task/");
  return (Identity){process, (u32)parse_decimal(&cursor)};
}

static i64 connect_to(const struct sockaddr_un *to) {
  i64 result;
  do result = sys(SYS_connect, link_in, to, sizeof *to);
  while (result == -EINTR);
  return result;
}

static i64 connect_through_file(const char *proc) {
  struct sockaddr_un file = {.sun_family = AF_UNIX};
  append_descriptor_link(append_text(file.sun_path, proc), socket_file_fd);
  return connect_to(&file);
}

/* For a root with no /proc. `connect` takes no descriptor of a folder, and other threads would notice this. */
static i64 connect_from_proc(void) {
  i64 cwd = thread_count == 1 ? sys(SYS_open, ".", O_PATH | O_CLOEXEC) : -ENOENT;
  if (failed(cwd)) return cwd;
  i64 result = sys(SYS_fchdir, proc_fd);
  if (!failed(result)) result = connect_through_file("");
  sys(SYS_fchdir, cwd);
  sys(SYS_close, cwd);
  return result;
}

bool supervisor_connect(void) {
  supervisor_disconnect();
  i64 result = sys(SYS_socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  link_in = link_out = (int)result;
  if (failed(result)) return false;
  result = connect_to(&address);
  if (failed(result) && socket_file_fd >= 0) result = connect_through_file("/proc/");
  if (result == -ENOENT) result = connect_from_proc();
  caller.node = node_id;
  caller.thread = supervisor_identity().thread;
  caller.user = (u32)sys(SYS_geteuid);
  caller.group = (u32)sys(SYS_getegid);
  return !failed(result) && link_send(MESSAGE_IDENTIFY, &caller, sizeof caller);
}

FileReference supervisor_refer_to(int fd, char *path) {
  char link[DESCRIPTOR_LINK_SIZE] = {0};
  struct stat status = {0};
  sys(SYS_fstat, fd, &status);
  append_descriptor_link(link, fd);
  i64 length = sys(SYS_readlinkat, proc_fd, link, path, MAX_PATH - 1);
  path[failed(length) ? 0 : length] = 0;
  return (FileReference){.device = status.st_dev, .inode = status.st_ino, .fd = (u32)fd};
}

/* The supervisor has the program's files opened here, under the program's root and with its rights. */
static const MessageHeader *open_for_supervisor(const char *name) {
  char path[MAX_PATH] = {0};
  i64 fd = sys(SYS_faccessat2, AT_FDCWD, name, X_OK, AT_EACCESS);
  if (!failed(fd)) fd = sys(SYS_open, name, O_PATH | O_CLOEXEC);
  if (fd == -EMFILE) fd = RESULT_UNCAPTURED;
  FileReference file = failed(fd) ? (FileReference){.error = (u32)-fd} : supervisor_refer_to((int)fd, path);
  bool sent = link_send_with(MESSAGE_OPENED, &file, sizeof file, path, strlen(path));
  const MessageHeader *answer = sent ? link_try_receive() : NULL;
  if (!failed(fd)) sys(SYS_close, fd);
  return answer;
}

const void *supervisor_ask(u32 kind, const void *body, u64 size, const char *text) {
  bool sent = supervisor_connect() && link_send_with(kind, body, size, text, text ? strlen(text) : 0);
  const MessageHeader *answer = sent ? link_try_receive() : NULL;
  while (answer && answer->kind == MESSAGE_OPEN) answer = open_for_supervisor((const char *)(answer + 1));
  if (!answer) log_cut(CUT_WRITE_FAILED, failed(link_in) ? (u32)-link_in : ECONNREFUSED);
  return answer ? answer + 1 : NULL;
}

void supervisor_prepare_for_network_namespace(void) {
  if (socket_file_fd >= 0 || log_is_cut()) return;
  const char *path = supervisor_ask(MESSAGE_LISTEN, NULL, 0, NULL);
  i64 fd = path ? sys(SYS_open, path, O_PATH | O_CLOEXEC) : -ENOENT;
  supervisor_disconnect();
  if (failed(fd)) return;
  socket_file_fd = (int)fd;
  descriptors_hide(&socket_file_fd);
}
