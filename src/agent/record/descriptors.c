/* Keeps the agent's descriptors out of the program's way, and notices when the program's change. */
#include <linux/magic.h>
#include <net/if.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statfs.h>

#include "record/channels.h"
#include "record/text.h"

/* High enough to leave the program's numbering alone, low enough to keep the kernel's table small. */
#define HIDDEN_FD_LIMIT 16384
#define HIDDEN_FD_COUNT 12

static i64 move_up(int *fd, u64 lowest) {
  i64 moved = sys(SYS_fcntl, *fd, F_DUPFD_CLOEXEC, lowest);
  if (failed(moved)) return moved;
  sys(SYS_close, *fd);
  *fd = (int)moved;
  return 0;
}

bool descriptors_try_to_hide(int *fd) {
  struct rlimit limit = {0};
  sys(SYS_getrlimit, RLIMIT_NOFILE, &limit);
  u64 end = min(limit.rlim_cur, HIDDEN_FD_LIMIT), lowest = end - min(HIDDEN_FD_COUNT, (end + 1) / 2);
  sys(SYS_fcntl, *fd, F_SETFD, FD_CLOEXEC);
  return (u64)*fd >= max(lowest, CONTROL_FD + 1) || !failed(move_up(fd, max(lowest, CONTROL_FD + 1)));
}

void descriptors_hide(int *fd) {
  if (!descriptors_try_to_hide(fd) && *fd <= CONTROL_FD) move_up(fd, CONTROL_FD + 1);
}

static bool move_aside(int *fd) { return !failed(move_up(fd, (u64)*fd + 1)) || !failed(move_up(fd, CONTROL_FD + 1)); }

static int *const agent_fds[] = {&nodes_fd,       &log_fd,         &turn_fd,           &proc_fd,
                                 &socket_file_fd, dirty_pages_fds, dirty_pages_fds + 1};

void descriptors_close(int *fd) {
  if (*fd >= 0) sys(SYS_close, *fd);
  *fd = -1;
}

void descriptors_close_hidden(void) {
  for (u64 i = 0; i < COUNT(agent_fds); i++) descriptors_close(agent_fds[i]);
}

/* The lowest of the agent's descriptors from `first` to `last`. */
static int *first_agent_fd(u32 first, u32 last) {
  int *found = NULL;
  for (u64 i = 0; i < COUNT(agent_fds); i++)
    if (*agent_fds[i] >= 0 && (u32)*agent_fds[i] >= first && (u32)*agent_fds[i] <= last &&
        (!found || *agent_fds[i] < *found))
      found = agent_fds[i];
  return found;
}

static int *agent_descriptor(u32 fd) { return first_agent_fd(fd, fd); }

bool descriptors_is_hidden(int fd) { return agent_descriptor((u32)fd); }

static i64 close_around_agent(u32 first, u32 last, u64 flags) {
  if (first > last) return -EINVAL;
  channels_forget(first, last);
  for (const int *kept = first_agent_fd(first, last); kept; kept = first_agent_fd(first, last)) {
    i64 result = (u32)*kept > first ? sys(SYS_close_range, first, *kept - 1, flags) : 0;
    if (failed(result)) return result;
    first = (u32)*kept + 1;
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

/* The start of an entry that getdents or getdents64 returns. */
typedef struct {
  u64 inode, offset;
  uint16_t size;
  char rest[];
} DirectoryEntry;

static bool lists_own_descriptors(int fd) {
  struct statfs system = {0};
  if (failed(sys(SYS_fstatfs, fd, &system)) || system.f_type != PROC_SUPER_MAGIC) return false;
  char name[sizeof "../fd/2147483647"] = {0};
  struct stat theirs, ours;
  /* Both fd and fdinfo have `fd` beside them, and only this process has the listing itself open under that number. */
  append_decimal(append_text(name, "../fd/"), (u32)fd);
  return !failed(sys(SYS_newfstatat, fd, name, &theirs, 0)) && !failed(sys(SYS_fstat, fd, &ours)) &&
         theirs.st_ino == ours.st_ino && theirs.st_dev == ours.st_dev;
}

static bool names_agent_descriptor(const Call *call, const DirectoryEntry *entry) {
  const char *name = entry->rest + (call->number == SYS_getdents64), *end = name;
  u32 fd = (u32)parse_decimal(&end);
  return end != name && agent_descriptor(fd);
}

/* Returns the size of what is left. */
static i64 drop_agent_descriptors(const Call *call, u64 size) {
  u8 *entries = (u8 *)call->arguments[1];
  u64 kept = 0;
  for (u64 at = 0, length; at < size; at += length) {
    length = ((const DirectoryEntry *)(entries + at))->size;
    if (names_agent_descriptor(call, (const DirectoryEntry *)(entries + at))) continue;
    memmove(entries + kept, entries + at, length);
    kept += length;
  }
  memset(entries + kept, 0, size - kept);
  log_memory((u64)entries, size, NULL);
  return (i64)kept;
}

static i64 list_directory(const Call *call) {
  for (;;) {
    i64 result = make_call(call);
    if (result <= 0 || !lists_own_descriptors((int)call->arguments[0])) return result;
    result = drop_agent_descriptors(call, (u64)result);
    if (result) return result;
  }
}

i64 descriptors_call(const Call *call) {
  u32 fd = (u32)call->arguments[0];
  if (call->number == SYS_socketpair) return make_pair(call);
  if (call->number == SYS_close_range) return close_around_agent(fd, (u32)call->arguments[1], call->arguments[2]);
  if (agent_descriptor(fd)) return -EBADF;
  if (call->number == SYS_getdents || call->number == SYS_getdents64) return list_directory(call);
  if (call->number == SYS_dup2 || call->number == SYS_dup3) {
    fd = (u32)call->arguments[1];
    if (agent_descriptor(fd) && !move_aside(agent_descriptor(fd))) return RESULT_UNCAPTURED;
  }
  if (call->number == SYS_ioctl) return list_interfaces(call);
  if (call->number != SYS_fcntl) synchronisation_will_close((int)fd);
  /* A parallel thread may be given the number, and use it, before the call has returned. */
  if (call->number != SYS_fcntl) channels_forget(fd, fd);
  i64 result = make_call(call);
  if (call->number != SYS_fcntl) channels_forget(fd, fd);
  return result;
}
