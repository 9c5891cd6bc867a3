#include "common/link.h"

#include <sys/socket.h>

#define AGENT_FAILURE_STATUS 125

int link_in = CONTROL_FD, link_out = CONTROL_FD;

bool (*link_connect)(void);

static bool send_parts(struct iovec *parts, u64 count) {
  while (count) {
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = count};
    /* A SIGPIPE would be taken for the program's. */
    i64 sent =
        link_connect ? sys(SYS_sendmsg, link_out, &message, MSG_NOSIGNAL) : sys(SYS_writev, link_out, parts, count);
    if (sent == -EINTR) continue;
    if (sent < 0) return false;
    while (count && (u64)sent >= parts->iov_len) {
      sent -= (i64)parts->iov_len;
      parts++;
      count--;
    }
    if (count) *parts = (struct iovec){(u8 *)parts->iov_base + sent, parts->iov_len - (u64)sent};
  }
  return true;
}

bool link_send_with(u32 kind, const void *body, u64 size, const void *tail, u64 tail_size) {
  MessageHeader header = {.kind = kind, .size = (u32)(size + tail_size)};
  struct iovec parts[] = {{&header, sizeof header}, {(void *)body, size}, {(void *)tail, tail_size}};
  return send_parts(parts, COUNT(parts));
}

bool link_send(u32 kind, const void *body, u64 size) { return link_send_with(kind, body, size, NULL, 0); }

/* The parent sends one message and then waits, so a read never takes part of the next one. */
const MessageHeader *link_try_receive(void) {
  MessageHeader *header = arena_address(ARENA_INBOX);
  for (u64 have = 0, need = sizeof *header; have < need;) {
    u64 capacity = max(need, PAGE_SIZE);
    i64 got = sys(SYS_read, link_in, (u8 *)arena_grow(ARENA_INBOX, capacity) + have, capacity - have);
    if (got == -EINTR) continue;
    if (got <= 0) return NULL;
    have += (u64)got;
    if (have >= sizeof *header) need = sizeof *header + header->size;
  }
  return header;
}

static NORETURN void exit_with_failure(void) {
  for (;;) sys(SYS_exit_group, AGENT_FAILURE_STATUS);
}

const MessageHeader *link_receive(void) {
  const MessageHeader *message = link_try_receive();
  if (!message) exit_with_failure();
  return message;
}

void fatal(const char *what, i64 error) {
  u32 code = (u32)-error;
  if (!link_connect || link_connect()) link_send_with(MESSAGE_FAILED, &code, sizeof code, what, strlen(what));
  exit_with_failure();
}
