/*
 * Writes the log through a shared mapping of its file. An event counts once the header's commit mark has
 * moved past it, so whenever the process is killed, the file holds every finished event and no other.
 * Space is allocated before it is mapped, which turns a full disk into an error instead of a SIGBUS.
 */
#include <sys/resource.h>

#include "record/threads.h"

#define MIN_WINDOW (64 * 1024UL)
#define MAX_WINDOW (4 * 1024 * 1024UL)

int log_fd = -1;
u64 log_pauses, log_serial;
static volatile LogHeader *header;
/* File offsets: the mapped window, and the event being built. */
static u64 window_start, window_end, event_start, cursor;

static u8 *at(u64 offset) { return (u8 *)arena_address(ARENA_LOG) + (offset - window_start); }

bool log_is_cut(void) { return header->cut != CUT_NONE; }

void log_cut(u32 reason, u32 detail) {
  if (log_is_cut()) return;
  header->cut_detail = detail;
  header->cut = reason;
}

void log_ending(u32 ending, u32 detail) {
  header->end_time = clock_now() / NANOSECONDS_PER_MICROSECOND;
  header->ending_detail = detail;
  header->ending = ending;
}

static i64 allocate(u64 from, u64 to) {
  struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
  sys(SYS_getrlimit, RLIMIT_FSIZE, &limit);
  if (to > limit.rlim_cur) return -EFBIG; /* The kernel would answer with SIGXFSZ. */
  i64 result;
  do result = sys(SYS_fallocate, log_fd, 0, from, to - from);
  while (result == -EINTR);
  if (result != -EOPNOTSUPP) return result;
  for (result = 0; from < to && !failed(result); from += PAGE_SIZE)
    result = sys(SYS_pwrite64, log_fd, "", 1, from + PAGE_SIZE - 1); /* Never a byte that is in use. */
  return result;
}

static bool reserve(u64 size) {
  if (log_is_cut()) return false;
  if (cursor + size <= window_end) return true;
  u64 start = page_down(event_start), end = page_up(cursor + size) + min(max(window_end, MIN_WINDOW), MAX_WINDOW);
  i64 result = allocate(max(window_end, PAGE_SIZE), end);
  if (failed(result)) result = allocate(max(window_end, PAGE_SIZE), end = max(page_up(cursor + size), 2 * PAGE_SIZE));
  if (!failed(result)) {
    sys(SYS_munmap, arena_address(ARENA_LOG), window_end - window_start);
    result = sys(SYS_mmap, arena_address(ARENA_LOG), end - start, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED,
                 log_fd, start);
  }
  if (failed(result)) log_cut(CUT_WRITE_FAILED, (u32)-result);
  window_start = start;
  window_end = end;
  return !failed(result);
}

/* The supervisor has written the first page. */
void log_open(int fd) {
  sys(SYS_close, log_fd);
  sys(SYS_munmap, arena_address(ARENA_LOG), window_end - window_start);
  log_fd = fd;
  descriptors_hide(&log_fd);
  header = (LogHeader *)must(
      sys(SYS_mmap, arena_address(ARENA_LOG_HEADER), PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, log_fd),
      "map the log");
  window_start = window_end = page_down(header->committed);
}

u64 log_pending_size(void) { return cursor - event_start; }
u64 log_size(void) { return header->committed; }

void log_append(const void *data, u64 size) {
  if (!reserve(size)) return;
  memcpy(at(cursor), data, size);
  cursor += size;
}

static void begin(u32 kind, u64 time, const void *body, u64 size) {
  cursor = event_start = header->committed;
  log_append(&(EventHeader){.kind = kind, .thread = this_thread()->id, .time = time}, sizeof(EventHeader));
  log_append(body, size);
}

void log_begin(u32 kind, const void *body, u64 size) { begin(kind, clock_now(), body, size); }
void log_begin_exit(void) { begin(EVENT_EXIT, 0, &(ExitEvent){0}, sizeof(ExitEvent)); }

void log_revise(const void *body, u64 size) {
  if (log_is_cut()) return;
  EventHeader *event = (EventHeader *)at(event_start);
  event->time = clock_now();
  memcpy(event + 1, body, size);
}

void log_chunk(u32 kind, const void *body, u64 size, const void *tail, u64 tail_size) {
  static const u64 padding;
  log_append(&(ChunkHeader){.kind = kind, .size = (u32)(size + tail_size)}, sizeof(ChunkHeader));
  log_append(body, size);
  log_append(tail, tail_size);
  log_append(&padding, align8(cursor) - cursor);
}

void log_memory(u64 address, u64 size, void *unused) {
  (void)unused;
  log_chunk(CHUNK_MEMORY, &(AddressChunk){address}, sizeof(AddressChunk), (const void *)address, size);
}

void log_commit(void) {
  turn_log_predecessor();
  if (cursor - event_start > UINT32_MAX) log_cut(CUT_WRITE_FAILED, EOVERFLOW);
  if (log_is_cut()) return;
  EventHeader *event = (EventHeader *)at(event_start);
  event->size = (u32)(cursor - event_start);
  event->checksum = crc32(0, &event->kind, event->size - offsetof(EventHeader, kind));
  __atomic_store_n(&header->committed, cursor, __ATOMIC_RELEASE);
  turn_note_event(event->kind, cursor);
  log_pauses = 0;
  log_serial++;
}
