/* Walks through the log, which is mapped whole. Pages that have been replayed are given back. */
#include "replay/replay.h"

#define RELEASE_STEP (8UL << 20)

static u64 size, offset = FIRST_EVENT_OFFSET, released;

void reader_open(const char *path, u64 sound_size) {
  i64 fd = must(sys(SYS_open, path, O_RDONLY), "open the log");
  size = sound_size;
  must(sys(SYS_mmap, arena_address(ARENA_LOG), size, PROT_READ, MAP_PRIVATE | MAP_FIXED, fd), "map the log");
  sys(SYS_close, fd);
}

const EventHeader *reader_peek(void) {
  return offset < size ? (const EventHeader *)((u8 *)arena_address(ARENA_LOG) + offset) : NULL;
}

void reader_advance(void) {
  if (offset - released >= RELEASE_STEP) {
    sys(SYS_madvise, (u8 *)arena_address(ARENA_LOG) + released, page_down(offset) - released, MADV_DONTNEED);
    released = page_down(offset);
  }
  offset += reader_peek()->size;
}

u64 reader_offset(void) { return offset; }
