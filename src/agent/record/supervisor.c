/*
 * Talks to the supervisor. Each exchange has a connection of its own, to an abstract socket, so a forked child
 * needs nothing from its parent, and the supervisor can hand its work to another process.
 */
#include <sys/socket.h>
#include <sys/un.h>

#include "common/link.h"
#include "record/threads.h"

u64 node_id;
int nodes_fd = -1;
static struct sockaddr_un address = {.sun_family = AF_UNIX};
static Caller caller;

void supervisor_start(const RecordRequest *request) {
  memcpy(address.sun_path, request->socket_name, sizeof address.sun_path);
  memcpy(caller.token, request->token, sizeof caller.token);
  node_id = request->node;
  link_connect = supervisor_connect;
  supervisor_disconnect();
}

void supervisor_disconnect(void) {
  sys(SYS_close, link_in);
  link_in = link_out = -1;
}

bool supervisor_connect(void) {
  supervisor_disconnect();
  i64 result = sys(SYS_socket, AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  link_in = link_out = (int)result;
  if (!failed(result)) {
    do result = sys(SYS_connect, link_in, &address, sizeof address);
    while (result == -EINTR);
  }
  caller.node = node_id;
  caller.thread = (u32)sys(SYS_gettid);
  caller.user = (u32)sys(SYS_geteuid);
  return !failed(result) && link_send(MESSAGE_IDENTIFY, &caller, sizeof caller);
}

const void *supervisor_ask(u32 kind, const void *body, u64 size, const char *text) {
  bool sent = supervisor_connect() && link_send_with(kind, body, size, text, text ? strlen(text) : 0);
  const MessageHeader *answer = sent ? link_try_receive() : NULL;
  if (!answer) log_cut(CUT_WRITE_FAILED, failed(link_in) ? (u32)-link_in : ECONNREFUSED);
  return answer ? answer + 1 : NULL;
}
