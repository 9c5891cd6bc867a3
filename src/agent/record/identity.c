/*
 * The kernel takes the agent for the process's executable. This makes /proc/self/exe and the process's name show the
 * program instead.
 */
#include <linux/prctl.h>

#include "record/record.h"

static char program_path[MAX_PATH];
static char pid_link[] = "/proc/0123456789/exe";

void identity_note_pid(void) {
  char *digits = pid_link + strlen("/proc/");
  i64 length = sys(SYS_readlink, "/proc/self", digits, strlen("0123456789"));
  if (!failed(length)) memcpy(digits + length, "/exe", sizeof "/exe");
}

void identity_start(const char *name, const char *real_path) {
  memcpy(program_path, real_path, min(strlen(real_path), sizeof program_path - 1));
  identity_note_pid();
  const char *base = name + strlen(name);
  while (base > name && base[-1] != '/') base--;
  sys(SYS_prctl, PR_SET_NAME, base);
}

static bool names_executable(u64 path) {
  const char *links[] = {"/proc/self/exe", "/proc/thread-self/exe", pid_link};
  u64 length = readable_string_length(path);
  for (u64 i = 0; i < COUNT(links); i++)
    if (length == strlen(links[i]) && memcmp((const void *)path, links[i], length) == 0) return true;
  return false;
}

u64 identity_resolve(u64 path) { return names_executable(path) ? (u64)program_path : path; }

i64 identity_call(const Call *call) {
  u8 path = call->entry->effects[0].pointer;
  if (!names_executable(call->arguments[path])) return make_call(call);
  if (call->number == SYS_readlink || call->number == SYS_readlinkat) {
    int capacity = (int)call->arguments[path + 2];
    if (capacity <= 0) return -EINVAL;
    u64 size = min((u64)capacity, strlen(program_path));
    return poke(call->arguments[path + 1], program_path, size) ? (i64)size : -EFAULT;
  }
  Call redirected = *call;
  u64 flags = call->number == SYS_newfstatat ? call->arguments[3] : call->number == SYS_statx ? call->arguments[2] : 0;
  if (!(flags & AT_SYMLINK_NOFOLLOW)) redirected.arguments[path] = (u64)program_path;
  return make_call(&redirected);
}
