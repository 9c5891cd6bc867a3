/*
 * Writes the log through a shared mapping of its file. An event counts once the header's commit mark has
 * moved past it, so whenever the process is killed, the file holds every finished event and no other.
 * Space is allocated before it is mapped, which turns a full disk into an error instead of a SIGBUS.
 *
 * Parallel threads each write to blocks of their own, with their own commit marks, and share only a counter. The
 * blocks lie in the same file, as a process that has dropped its privileges could not make another.
 */
#include <sys/resource.h>

#include "record/sharing.h"
#include "record/threads.h"

#define MIN_WINDOW (64 * 1024UL)
#define MAX_WINDOW (4 * 1024 * 1024UL)
/* From this size on, pwrite is quicker than the page faults of the mapping. */
#define MIN_WRITTEN (64 * 1024UL)
#define MIN_BLOCK (16 * 1024UL)
#define MAX_BLOCK (1024 * 1024UL)
/*
 * A block is mapped in its thread's slot, alternately at two places, so that a half-built event can be copied from the
 * last.
 */
#define BLOCK_ROOM (THREAD_SLOT_SIZE * 3 / 8)
/* How long the log can get once the program has limited the size of its files. */
#define MAX_LIMITED_LOG (64UL << 30)

int log_fd = -1;
u64 log_last_time, log_events_left;
static volatile LogHeader *header;
static LogWindow shared;
/* Beyond this a write would raise SIGXFSZ. */
static u64 written_limit;

static LogWindow *window(void) { return is_parallel ? &this_thread()->log : &shared; }
static u8 *at(const LogWindow *w, u64 offset) { return w->base + (offset - w->start); }
static ParallelState *parallel_state(void) { return (ParallelState *)((u8 *)header + PARALLEL_STATE_OFFSET); }

bool log_is_cut(void) { return header->cut != CUT_NONE; }

void log_cut(u32 reason, u32 detail) {
  if (log_is_cut()) return;
  header->cut_detail = detail;
  header->cut = reason;
  turn_note_cut();
}

void log_ending(u32 ending, u32 detail) {
  header->end_time = clock_now() / NANOSECONDS_PER_MICROSECOND;
  header->ending_detail = detail;
  header->ending = ending;
}

static u64 size_limit(void) {
  struct rlimit limit = {RLIM_INFINITY, RLIM_INFINITY};
  sys(SYS_getrlimit, RLIMIT_FSIZE, &limit);
  return limit.rlim_cur;
}

/* The limit keeps a file from growing, but not from having its holes filled through a mapping. */
void log_prepare_for_size_limit(u64 limit) {
  u64 room = min(size_limit(), MAX_LIMITED_LOG);
  if (log_is_cut() || limit >= room) return;
  if (file_size(log_fd) < room) sys(SYS_ftruncate, log_fd, room);
  written_limit = limit;
}

u64 log_room(void) { return size_limit() < file_size(log_fd) ? file_size(log_fd) : 0; }

static i64 allocate(u64 from, u64 to) {
  written_limit = size_limit();
  if (to > written_limit && to > file_size(log_fd)) return -EFBIG; /* The kernel would answer with SIGXFSZ. */
  i64 result;
  do result = sys(SYS_fallocate, log_fd, 0, from, to - from);
  while (result == -EINTR);
  if (result != -EOPNOTSUPP) return result;
  if (to > written_limit) return -EFBIG;
  for (result = 0; from < to && !failed(result); from += PAGE_SIZE)
    result = sys(SYS_pwrite64, log_fd, "", 1, from + PAGE_SIZE - 1); /* Never a byte that is in use. */
  return result;
}

static i64 map_part(u8 *base, u64 start, u64 end) {
  return sys(SYS_mmap, base, end - start, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, log_fd, start);
}

void log_forget(LogWindow *w) {
  sys(SYS_munmap, w->base, w->end - w->start);
  *w = (LogWindow){0};
}

static i64 move_window(LogWindow *w, u64 size) {
  u64 start = page_down(w->event_start), end = page_up(w->cursor + size) + min(max(w->end, MIN_WINDOW), MAX_WINDOW);
  i64 result = allocate(max(w->end, PAGE_SIZE), end);
  if (failed(result)) { /* There may still be room for this event alone. */
    end = max(page_up(w->cursor + size), 2 * PAGE_SIZE);
    result = allocate(max(w->end, PAGE_SIZE), end);
  }
  if (!failed(result)) {
    sys(SYS_munmap, w->base, w->end - w->start);
    result = map_part(w->base, start, end);
  }
  w->start = start;
  w->end = end;
  return result;
}

/*
 * Gives a parallel thread a new block, and moves its half-built event there. The header's commit mark is the end of the
 * blocks.
 */
static i64 open_block(LogWindow *w, u64 size) {
  u64 pending = w->cursor - w->event_start;
  u64 length = page_up(sizeof(BlockHeader) + pending + size) + min(max(2 * (w->end - w->start), MIN_BLOCK), MAX_BLOCK);
  if (length > BLOCK_ROOM) return -EOVERFLOW;
  u8 *upper = (u8 *)this_thread() + THREAD_SLOT_SIZE - BLOCK_ROOM;
  u8 *base = w->base == upper ? upper - BLOCK_ROOM : upper;
  bool had_turn = this_thread()->has_turn;
  parallel_lock();
  u64 start = page_up(header->committed);
  i64 result = allocate(start, start + length);
  if (!failed(result)) result = map_part(base, start, start + length);
  if (!failed(result)) {
    *(BlockHeader *)base = (BlockHeader){length, sizeof(BlockHeader)};
    __atomic_store_n(&header->committed, start + length, __ATOMIC_RELEASE);
    memcpy(base + sizeof(BlockHeader), at(w, w->event_start), pending);
    log_forget(w);
    *w = (LogWindow){base, start, start + length, start + sizeof(BlockHeader), start + sizeof(BlockHeader) + pending};
  }
  if (!had_turn) parallel_unlock();
  return result;
}

static bool reserve(LogWindow *w, u64 size) {
  if (log_is_cut()) return false;
  if (w->cursor + size <= w->end) return true;
  i64 result = is_parallel ? open_block(w, size) : move_window(w, size);
  if (failed(result)) log_cut(CUT_WRITE_FAILED, (u32)-result);
  return !failed(result);
}

/* The supervisor has written the first page. */
void log_open(int fd) {
  sys(SYS_close, log_fd);
  log_forget(&shared);
  log_fd = fd;
  descriptors_hide(&log_fd);
  header = (LogHeader *)must(map_part(arena_address(ARENA_LOG_HEADER), 0, PAGE_SIZE), "map the log");
  u64 start = page_down(header->committed);
  shared = (LogWindow){.base = arena_address(ARENA_LOG), .start = start, .end = start};
}

/* The supervisor may seal the log from now on, so neither this process nor its children may write to the header. */
void log_close(void) {
  static u64 copy[FIRST_EVENT_OFFSET / sizeof(u64)];
  header = memcpy(copy, (const void *)header, sizeof copy);
  descriptors_close(&log_fd);
}

bool log_is_split(void) { return parallel_state()->blocks != 0; }

void log_split(void) {
  log_begin(EVENT_PARALLEL, NULL, 0);
  log_commit();
  parallel_state()->blocks = page_up(header->committed);
}

u64 log_pending_size(void) { return window()->cursor - window()->event_start; }

u64 log_size(void) {
  const LogWindow *w = window();
  return !is_parallel ? header->committed : w->base ? w->start + ((const BlockHeader *)w->base)->used : 0;
}

void log_append(const void *data, u64 size) {
  LogWindow *w = window();
  if (!reserve(w, size)) return;
  if (size >= MIN_WRITTEN) parallel_lock(); /* The descriptor may be moved. */
  bool is_written = size >= MIN_WRITTEN && w->cursor + size <= written_limit &&
                    sys(SYS_pwrite64, log_fd, data, size, w->cursor) == (i64)size;
  /* A parallel thread may unmap the program's memory meanwhile. */
  if (!is_written && is_parallel && (u64)data - AGENT_BASE >= AGENT_END - AGENT_BASE)
    guarded_copy(at(w, w->cursor), data, size);
  else if (!is_written) memcpy(at(w, w->cursor), data, size);
  w->cursor += size;
}

static void begin(u32 kind, u64 time, const void *body, u64 size) {
  if (log_is_cut()) return;
  window()->cursor = window()->event_start = log_size();
  log_append(&(EventHeader){.kind = kind, .thread = this_thread()->id, .time = time}, sizeof(EventHeader));
  log_append(body, size);
}

void log_begin(u32 kind, const void *body, u64 size) { begin(kind, clock_now(), body, size); }
void log_begin_exit(void) { begin(EVENT_EXIT, 0, &(ExitEvent){0}, sizeof(ExitEvent)); }

void log_revise(const void *body, u64 size) {
  if (log_is_cut()) return;
  EventHeader *event = (EventHeader *)at(window(), window()->event_start);
  event->time = clock_now();
  memcpy(event + 1, body, size);
}

void log_chunk(u32 kind, const void *body, u64 size, const void *tail, u64 tail_size) {
  static const u64 padding;
  log_append(&(ChunkHeader){.kind = kind, .size = (u32)(size + tail_size)}, sizeof(ChunkHeader));
  log_append(body, size);
  log_append(tail, tail_size);
  log_append(&padding, align8(window()->cursor) - window()->cursor);
}

static void log_bytes(u32 kind, u64 address, u64 size) {
  log_chunk(kind, &(AddressChunk){address}, sizeof(AddressChunk), (const void *)address, size);
}

void log_memory(u64 address, u64 size, void *unused) {
  (void)unused;
  log_bytes(CHUNK_MEMORY, address, size);
}

static bool is_blank(u64 page) {
  static const u8 zeros[PAGE_SIZE];
  return memcmp((const void *)page, zeros, PAGE_SIZE) == 0;
}

void log_nonblank_pages(u64 start, u64 length) {
  u64 end = start + readable_prefix(start, log_is_cut() ? 0 : length);
  for (u64 from = start, to; from < end; from = to + PAGE_SIZE) {
    for (to = from; to < end && !is_blank(to);) to += PAGE_SIZE;
    if (from < to) log_memory(from, to - from, NULL);
  }
}

void log_result(u64 address, u64 size, void *unused) {
  (void)unused;
  log_bytes(is_parallel ? CHUNK_RESULT : CHUNK_MEMORY, address, size);
}

/* The number is taken last, so that a thread that is killed leaves at most one gap, after its last event. */
static void append_sequence_number(LogWindow *w) {
  if (!reserve(w, SEQUENCE_SIZE)) return;
  *(u64 *)at(w, w->cursor) = __atomic_fetch_add(&parallel_state()->sequence, 1, __ATOMIC_SEQ_CST);
  w->cursor += SEQUENCE_SIZE;
}

void log_commit(void) {
  if (log_is_cut()) return;
  LogWindow *w = window();
  bool has_turn = !is_parallel || this_thread()->has_turn;
  if (has_turn) turn_log_predecessor();
  if (is_parallel) append_sequence_number(w);
  if (w->cursor - w->event_start > UINT32_MAX) log_cut(CUT_WRITE_FAILED, EOVERFLOW);
  if (log_events_left && !__atomic_sub_fetch(&log_events_left, 1, __ATOMIC_RELAXED)) log_cut(CUT_WRITE_FAILED, ENOSPC);
  if (log_is_cut()) return;
  EventHeader *event = (EventHeader *)at(w, w->event_start);
  event->size = (u32)(w->cursor - w->event_start);
  event->checksum = crc32(0, &event->kind, event->size - offsetof(EventHeader, kind));
  if (is_parallel) __atomic_store_n(&((BlockHeader *)w->base)->used, w->cursor - w->start, __ATOMIC_RELEASE);
  else __atomic_store_n(&header->committed, w->cursor, __ATOMIC_RELEASE);
  if (!has_turn) return;
  turn_note_event(event->kind, w->cursor);
  log_last_time = event->time;
}
