/*
 * Stands in for the files that nodes map as shared. In replay the nodes of a process tree are forked from one process,
 * which makes one sparse memfd for them, or opens that of a tree with which they take turns. It is divided into spans:
 * the first has the list of the recorded files, and each file has one of the others.
 */
#include <unistd.h>

#include "replay/replay.h"

#define FILE_SPAN (1UL << 44)
#define MAX_FILES (1UL << 18)

typedef struct {
  u64 files[MAX_FILES];
} List;

static i64 fd;

static i64 create(void) {
  sys(SYS_rt_sigaction, SIGXFSZ, &(Action){.handler = (u64)SIG_IGN}, 0, sizeof(u64));
  i64 created = sys(SYS_memfd_create, "friday-shared", 0);
  i64 result = failed(created) ? created : sys(SYS_ftruncate, created, (MAX_FILES + 1) * FILE_SPAN);
  return failed(result) ? result : created;
}

/* A failure here matters only to a node that has such a mapping. */
void shared_files_start(const char *path) {
  i64 opened = *path ? sys(SYS_open, path, O_RDWR) : create();
  fd = failed(opened) ? opened : sys(SYS_dup2, opened, SHARED_FILES_FD);
  if (failed(fd)) return;
  sys(SYS_close, opened);
  void *list = arena_address(ARENA_SHARED_FILES);
  i64 result = sys(SYS_mmap, list, sizeof(List), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd);
  if (failed(result)) fd = result;
}

/* Nodes that have no shared memory yet may run in parallel, so an entry is claimed atomically. */
static u64 span_of(u64 file) {
  List *list = arena_address(ARENA_SHARED_FILES);
  must(fd, "make shared memory");
  for (u64 index = 0; index < MAX_FILES; index++) {
    u64 found = 0;
    __atomic_compare_exchange_n(list->files + index, &found, file, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED);
    if (!found || found == file) return (index + 1) * FILE_SPAN;
  }
  fatal("share more than 262,144 files", 0);
}

static u64 map_cleared(u64 address, u64 length, u64 offset) {
  int flags = MAP_SHARED | (address ? MAP_FIXED : 0);
  address = (u64)must(sys(SYS_mmap, address, length, PROT_READ | PROT_WRITE, flags, fd, offset), "map memory");
  must(sys(SYS_madvise, address, length, MADV_REMOVE), "clear shared memory");
  return address;
}

u64 shared_files_map(const MapChunk *map) {
  if (map->offset + map->length > FILE_SPAN) fatal("share a part of a file that lies beyond 16 TiB", 0);
  u64 offset = span_of(map->file) + map->offset;
  return map_cleared(map->address, map->length, offset) - offset;
}

u64 shared_files_seek(const Region *region, u64 address, int whence) {
  i64 found = region->file ? sys(SYS_lseek, fd, address - region->origin, whence) : -EBADF;
  if (failed(found)) return whence == SEEK_DATA && found != -ENXIO ? address : region->end;
  return (u64)found < region->end - region->origin ? (u64)found + region->origin : region->end;
}

void shared_files_clear(const ClearFileChunk *range) {
  if (range->offset >= FILE_SPAN) return;
  u64 length = min(range->length, FILE_SPAN - range->offset);
  sys(SYS_munmap, map_cleared(0, length, span_of(range->file) + range->offset), length);
}
