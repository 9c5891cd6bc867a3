#include "common/link.h"

#include <sys/uio.h>

#define AGENT_FAILURE_STATUS 125

int link_in = CONTROL_FD, link_out = CONTROL_FD;

static void send_parts(struct iovec *parts, u64 count) {
  while (count) {
    i64 sent = sys(SYS_writev, link_out, parts, count);
    if (sent == -EINTR) continue;
    if (sent < 0) sys(SYS_exit_group, AGENT_FAILURE_STATUS);
    for (; count && (u64)sent >= parts->iov_len; count--) sent -= (i64)parts++->iov_len;
    if (count) *parts = (struct iovec){(u8 *)parts->iov_base + sent, parts->iov_len - (u64)sent};
  }
}

void link_send(u32 kind, const void *body, u64 size) {
  MessageHeader header = {.kind = kind, .size = (u32)size};
  struct iovec parts[] = {{&header, sizeof header}, {(void *)body, size}};
  send_parts(parts, COUNT(parts));
}

/* The parent sends one message and then waits, so a read never takes part of the next one. */
const MessageHeader *link_receive(void) {
  MessageHeader *header = arena_address(ARENA_INBOX);
  for (u64 have = 0, need = sizeof *header; have < need;) {
    u64 room = max(need, PAGE_SIZE);
    i64 got = sys(SYS_read, link_in, (u8 *)arena_grow(ARENA_INBOX, room) + have, room - have);
    if (got == -EINTR) continue;
    if (got <= 0) sys(SYS_exit_group, AGENT_FAILURE_STATUS);
    have += (u64)got;
    if (have >= sizeof *header) need = sizeof *header + header->size;
  }
  return header;
}

void fatal(const char *what, i64 error) {
  u32 code = (u32)-error;
  MessageHeader header = {.kind = MESSAGE_FAILED, .size = (u32)(sizeof code + strlen(what))};
  struct iovec parts[] = {{&header, sizeof header}, {&code, sizeof code}, {(void *)what, strlen(what)}};
  send_parts(parts, COUNT(parts));
  for (;;) sys(SYS_exit_group, AGENT_FAILURE_STATUS);
}
