/*
 * The kernel takes the agent for the process's executable. This makes /proc/self/exe and the process's name show the
 * program instead.
 */
#include <linux/prctl.h>

#include "record/proc_files.h"

static char program_path[MAX_PATH];
static char pid_folder[] = "/proc/0123456789/";

void identity_note_pid(void) {
  char *digits = pid_folder + strlen("/proc/");
  i64 length = sys(SYS_readlink, "/proc/self", digits, strlen("0123456789"));
  if (!failed(length)) memcpy(digits + length, "/", sizeof "/");
  proc_files_after_fork();
}

void identity_start(const char *name, const char *real_path) {
  memcpy(program_path, real_path, min(strlen(real_path), sizeof program_path - 1));
  identity_note_pid();
  const char *base = name + strlen(name);
  while (base > name && base[-1] != '/') base--;
  sys(SYS_prctl, PR_SET_NAME, base);
}

/* Whether the path is that of this process's file of that name in /proc. */
static bool names_own(u64 path, const char *file) {
  const char *folders[] = {"/proc/self/", "/proc/thread-self/", pid_folder}, *text = (const char *)path;
  u64 length = readable_string_length(path);
  for (u64 i = 0; i < COUNT(folders); i++) {
    u64 split = strlen(folders[i]);
    if (length == split + strlen(file) && memcmp(text, folders[i], split) == 0)
      return memcmp(text + split, file, length - split) == 0;
  }
  return false;
}

static bool names_executable(u64 path) { return names_own(path, "exe"); }

static i64 open_proc_file(const Call *call, ProcFile file) {
  i64 fd = make_call(call);
  if (!failed(fd) && !(sys(SYS_fcntl, fd, F_GETFL) & (O_PATH | O_ACCMODE))) proc_files_replace((int)fd, file);
  return fd;
}

u64 identity_resolve(u64 path) { return names_executable(path) ? (u64)program_path : path; }

i64 identity_call(const Call *call) {
  if (call->number == SYS_prctl) return proc_files_get_auxiliary(call);
  u8 path = call->entry->effects[0].pointer;
  bool opens = call->number == SYS_open || call->number == SYS_openat || call->number == SYS_openat2;
  if (opens && names_own(call->arguments[path], "maps")) return open_proc_file(call, PROC_MAPS);
  if (opens && names_own(call->arguments[path], "auxv")) return open_proc_file(call, PROC_AUXV);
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
