/* Keeps the agent's two descriptors out of the program's way, and notices when the program's change. */
#include <net/if.h>
#include <sys/resource.h>

#include "record/record.h"

/* High enough to leave the program's numbering alone, low enough to keep the kernel's table small. */
#define HIGHEST_HIDING_PLACE 16384
#define HIDING_ROOM 8

void descriptors_hide(int *fd) {
  struct rlimit limit = {0};
  sys(SYS_getrlimit, RLIMIT_NOFILE, &limit);
  i64 hidden = sys(SYS_fcntl, *fd, F_DUPFD_CLOEXEC, min(limit.rlim_cur, HIGHEST_HIDING_PLACE) - HIDING_ROOM);
  if (failed(hidden)) hidden = must(sys(SYS_fcntl, *fd, F_DUPFD_CLOEXEC, CONTROL_FD + 1), "find a free descriptor");
  sys(SYS_close, *fd);
  *fd = (int)hidden;
}

static int *agent_descriptor(u32 fd) { return (int)fd == nodes_fd ? &nodes_fd : (int)fd == log_fd ? &log_fd : NULL; }

static i64 close_around_agent(u32 first, u32 last, u64 flags) {
  if (first > last) return -EINVAL;
  u32 own[] = {(u32)min((u64)nodes_fd, (u64)log_fd), (u32)max((u64)nodes_fd, (u64)log_fd)};
  channels_forget(first, last);
  for (u64 i = 0; i < COUNT(own); i++) {
    if (own[i] < first || own[i] > last) continue;
    i64 result = own[i] > first ? sys(SYS_close_range, first, own[i] - 1, flags) : 0;
    if (failed(result)) return result;
    first = own[i] + 1;
  }
  return first <= last ? sys(SYS_close_range, first, last, flags) : 0;
}

static i64 make_pair(const Call *call) {
  i64 result = make_call(call);
  if (!failed(result)) channels_log_pair((const int *)call->arguments[3]);
  return result;
}

/* SIOCGIFCONF writes through a pointer in its argument, which the table cannot say. */
static i64 list_interfaces(const Call *call) {
  i64 result = make_call(call);
  const struct ifconf *list = (const struct ifconf *)call->arguments[2];
  if (!failed(result) && list->ifc_buf) log_memory((u64)list->ifc_buf, (u64)list->ifc_len, NULL);
  return result;
}

i64 descriptors_call(const Call *call) {
  u32 fd = (u32)call->arguments[0];
  if (call->number == SYS_socketpair) return make_pair(call);
  if (call->number == SYS_close_range) return close_around_agent(fd, (u32)call->arguments[1], call->arguments[2]);
  if (agent_descriptor(fd)) return -EBADF;
  if (call->number == SYS_dup2 || call->number == SYS_dup3) {
    fd = (u32)call->arguments[1];
    if (agent_descriptor(fd)) descriptors_hide(agent_descriptor(fd));
  }
  if (call->number == SYS_ioctl) return list_interfaces(call);
  if (call->number != SYS_fcntl) channels_forget(fd, fd);
  return make_call(call);
}
