/*
 * Stands in for the files that the nodes of one process tree map as shared. In replay all those nodes are forked from
 * one process, which makes one sparse memfd for them. That is divided into spans: the first has the list of the
 * recorded files, and each file has one of the others.
 */
#include "replay/replay.h"

#define FILE_SPAN (1UL << 40)
#define MAX_FILES (1UL << 20)

typedef struct {
  u64 count, files[MAX_FILES];
} List;

static i64 fd;

/* A failure here matters only to a node that has such a mapping. */
void shared_files_start(void) {
  sys(SYS_rt_sigaction, SIGXFSZ, &(Action){.handler = (u64)SIG_IGN}, 0, sizeof(u64));
  fd = sys(SYS_memfd_create, "friday-shared", 0);
  i64 result = fd;
  if (!failed(result)) result = sys(SYS_ftruncate, fd, (MAX_FILES + 1) * FILE_SPAN);
  if (!failed(result))
    result = sys(SYS_mmap, arena_address(ARENA_SHARED_FILES), sizeof(List), PROT_READ | PROT_WRITE,
                 MAP_SHARED | MAP_FIXED, fd);
  if (failed(result)) fd = result;
}

void shared_files_map(const MapChunk *map) {
  List *list = arena_address(ARENA_SHARED_FILES);
  must(fd, "make shared memory");
  u64 index = 0;
  while (index < list->count && list->files[index] != map->file) index++;
  if (index == MAX_FILES || map->offset + map->length > FILE_SPAN) fatal("share so much memory", -E2BIG);
  if (index == list->count) list->files[list->count++] = map->file;
  u64 offset = (index + 1) * FILE_SPAN + map->offset;
  must(sys(SYS_mmap, map->address, map->length, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, offset),
       "map memory");
  must(sys(SYS_madvise, map->address, map->length, MADV_REMOVE), "clear shared memory");
}
