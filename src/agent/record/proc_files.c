/*
 * The files in /proc that would show the agent in place of the program. `maps` lists the agent's memory, which a
 * sanitizer takes for a broken layout, and `auxv` describes the agent's executable and names the vDSO. The program gets
 * a memfd in place of each, which is filled anew whenever it is read from its start.
 */
#include "record/proc_files.h"

#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define MAX_OPEN 8
#define MAX_LINE (2 * MAX_PATH)
#define MAX_AUXILIARY_SIZE 1024

typedef struct {
  int fd;
  u64 inode;
} OpenMaps;

static OpenMaps open_maps[MAX_OPEN];
static u32 opened_count;
static u8 auxiliary[MAX_AUXILIARY_SIZE];
static u64 auxiliary_size;

void proc_files_start(const void *vector, u64 size) {
  auxiliary_size = min(size, sizeof auxiliary);
  memcpy(auxiliary, vector, auxiliary_size);
}

void proc_files_after_fork(void) { opened_count = 0; }

static bool is_agent_line(const char *line) {
  u64 address = 0;
  for (; *line != '-' && *line != '\n'; line++)
    address = address << 4 | (u64)(*line <= '9' ? *line - '0' : *line - 'a' + 10);
  return address >= AGENT_BASE && address < AGENT_END;
}

/* Beyond the limit a write would raise SIGXFSZ. */
static bool write_at(int fd, const void *bytes, u64 size, u64 offset) {
  struct rlimit limit = {0};
  sys(SYS_getrlimit, RLIMIT_FSIZE, &limit);
  return offset + size <= limit.rlim_cur && sys(SYS_pwrite64, fd, bytes, size, offset) == (i64)size;
}

static bool copy_maps(int from, int to) {
  char text[2 * MAX_LINE];
  for (u64 waiting = 0, written = 0;;) {
    i64 got = sys(SYS_read, from, text + waiting, sizeof text - waiting);
    if (got == -EINTR) continue;
    if (got <= 0) return got == 0 && !waiting && !failed(sys(SYS_ftruncate, to, written));
    u64 end = waiting + (u64)got, kept = 0, line = 0;
    for (u64 i = 0; i < end; i++) {
      if (text[i] != '\n') continue;
      if (!is_agent_line(text + line)) {
        memmove(text + kept, text + line, i + 1 - line);
        kept += i + 1 - line;
      }
      line = i + 1;
    }
    if (!write_at(to, text, kept, written)) return false;
    written += kept;
    waiting = end - line;
    memmove(text, text + line, waiting);
  }
}

static u64 inode_of(int fd) {
  struct stat status = {0};
  sys(SYS_fstat, fd, &status);
  return status.st_ino;
}

void proc_files_replace(int fd, ProcFile file) {
  int copy = (int)sys(SYS_memfd_create, file == PROC_MAPS ? "maps" : "auxv", MFD_CLOEXEC);
  if (copy < 0) return;
  bool is_filled = file == PROC_MAPS ? copy_maps(fd, copy) : write_at(copy, auxiliary, auxiliary_size, 0);
  if (!is_filled) sys(SYS_lseek, fd, 0, SEEK_SET);
  else sys(SYS_dup3, copy, fd, sys(SYS_fcntl, fd, F_GETFD) & FD_CLOEXEC ? O_CLOEXEC : 0);
  sys(SYS_close, copy);
  if (is_filled && file == PROC_MAPS) open_maps[opened_count++ % MAX_OPEN] = (OpenMaps){fd, inode_of(fd)};
}

static void refill(int fd) {
  int real = (int)sys(SYS_openat, proc_fd, "thread-self/maps", O_RDONLY | O_CLOEXEC);
  if (real < 0) return;
  copy_maps(real, fd);
  sys(SYS_close, real);
}

void proc_files_before_call(const Call *call) {
  if (!opened_count || (call->number != SYS_read && call->number != SYS_pread64 && call->number != SYS_readv)) return;
  for (OpenMaps *each = open_maps; each < open_maps + min(opened_count, MAX_OPEN); each++) {
    if (each->fd != (int)call->arguments[0]) continue;
    if (inode_of(each->fd) != each->inode) each->fd = -1; /* It has been closed. */
    else if ((call->number == SYS_pread64 ? (i64)call->arguments[3] : sys(SYS_lseek, each->fd, 0, SEEK_CUR)) == 0)
      refill(each->fd);
  }
}

i64 proc_files_get_auxiliary(const Call *call) {
  i64 result = make_call(call);
  if (!failed(result)) poke(call->arguments[1], auxiliary, min(auxiliary_size, call->arguments[2]));
  return result;
}
