/* Walks through the log, which is mapped whole. Pages that have been replayed are given back. */
#include "replay/replay.h"

#define RELEASE_STEP (8UL << 20)

u64 reader_pauses, reader_arrivals, reader_last_time;
static u64 size, offset, released;

void reader_open(const LogRequest *request) {
  i64 fd = must(sys(SYS_open, request + 1, O_RDONLY), "open the log");
  sys(SYS_munmap, arena_address(ARENA_LOG), size);
  size = request->size;
  offset = FIRST_EVENT_OFFSET;
  released = 0;
  must(sys(SYS_mmap, arena_address(ARENA_LOG), size, PROT_READ, MAP_PRIVATE | MAP_FIXED, fd), "map the log");
  sys(SYS_close, fd);
}

const EventHeader *reader_peek(void) {
  return offset < size ? (const EventHeader *)((u8 *)arena_address(ARENA_LOG) + offset) : NULL;
}

const EventHeader *reader_peek_second(void) {
  const EventHeader *first = reader_peek();
  return first && offset + first->size < size ? (const EventHeader *)((const u8 *)first + first->size) : NULL;
}

const void *reader_next_if(u32 kind) {
  const EventHeader *event = reader_peek();
  return event && event->kind == kind && event->thread == current_thread ? event_body(event) : NULL;
}

void reader_advance(void) {
  if (offset - released >= RELEASE_STEP) {
    sys(SYS_madvise, (u8 *)arena_address(ARENA_LOG) + released, page_down(offset) - released, MADV_DONTNEED);
    released = page_down(offset);
  }
  reader_last_time = reader_peek()->time;
  offset += reader_peek()->size;
  reader_pauses = reader_arrivals = 0;
}

u64 reader_offset(void) { return offset; }
