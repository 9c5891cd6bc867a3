/*
 * Replay gives each mapping a copy of the file as it was. So what a call changes in the file later is logged as a
 * change to the memory of each process that has mapped it.
 */
#include <linux/falloc.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/fingerprint.h"
#include "record/sharing.h"
#include "record/threads.h"

#define CURRENT_POSITION (~0UL)
#define END_OF_ANY_FILE page_down(INT64_MAX)

typedef struct {
  u64 file, old_size;
  bool is_mapped_here, is_mapped_elsewhere;
} Change;

/* By thread, from the entry of a call to its exit. */
static Change changes[MAX_THREADS];

/* By a hash of the file: whether it has changed while it was mapped here. */
static bool has_changed[1021];

static bool is_mapped(u64 file) {
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    if (region->file == file) return true;
  return false;
}

/* The addresses at which a mapping shows these bytes of the file. They may be none. */
static Region part_of(const Region *region, u64 file, u64 from, u64 to) {
  Region part = *region;
  from = max(from, region->start - region->origin);
  to = region->file == file ? max(from, min(to, region->end - region->origin)) : from;
  part.start = region->origin + from;
  part.end = region->origin + to;
  return part;
}

static void log_present(u64 start, u64 end) {
  u64 size = readable_prefix(start, end - start);
  if (size) log_memory(start, size, NULL);
}

/* The program may make it readable later. */
static void reveal(const Region *part, int more) {
  u64 start = page_down(part->start);
  if (!(part->protection & PROT_READ)) sys(SYS_mprotect, start, part->end - start, part->protection | more);
}

static void log_readable(Region part) {
  if (part.start == part.end) return;
  reveal(&part, PROT_READ);
  log_present(part.start, part.end);
  reveal(&part, PROT_NONE);
}

void file_changes_log_bytes(u64 file, u64 from, u64 to) {
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    log_readable(part_of(region, file, from, to));
}

/* What has just been written is in memory, and to read the rest would fill its holes. */
void log_shared_memory(void) {
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    if (!region->shared) continue;
    reveal(region, PROT_READ);
    resident_visit(region->start, region->end, log_present);
    reveal(region, PROT_NONE);
  }
}

void file_changes_log_discarded(const Region *region, u64 start, u64 end) {
  if (region->file && has_changed[region->file % sizeof has_changed])
    log_readable(part_of(region, region->file, start - region->origin, end - region->origin));
}

bool mapped_file_is_changing(void) {
  const Change *change = changes + thread_slot_number();
  return change->file && (change->is_mapped_here || change->is_mapped_elsewhere);
}

static void note_bytes(const Change *change, u64 from, u64 to) {
  if (from >= to) return;
  if (change->is_mapped_here) file_changes_log_bytes(change->file, from, to);
  if (change->is_mapped_elsewhere) sharing_publish_write(change->file, from, to);
}

/* These pages lie past the end of the file, or have until now. So a private mapping has no copies of them. */
static void blank_private_pages(u64 file, u64 from, u64 to) {
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    Region part = part_of(region, file, from, to);
    MapChunk blank = {.address = part.start, .length = part.end - part.start, .protection = part.protection};
    if (blank.length && !part.shared) log_chunk(CHUNK_MAP, &blank, sizeof blank, NULL, 0);
  }
}

static void clear_shared_pages(u64 file, u64 from, u64 to) {
  if (from < to) log_chunk(CHUNK_CLEAR_FILE, &(ClearFileChunk){file, from, to - from}, sizeof(ClearFileChunk), NULL, 0);
}

static void note_size(const Change *change, u64 size) {
  if (change->is_mapped_here) has_changed[change->file % sizeof has_changed] = true;
  u64 old_end = page_up(change->old_size), end = page_up(size);
  blank_private_pages(change->file, min(old_end, end), max(old_end, end));
  if (size >= change->old_size) return;
  note_bytes(change, size, end);
  clear_shared_pages(change->file, end, END_OF_ANY_FILE);
}

static void note_zeros(const Change *change, u64 from, u64 to) {
  u64 first = min(page_up(from), to), last = max(page_down(to), first);
  note_bytes(change, from, first);
  note_bytes(change, last, to);
  clear_shared_pages(change->file, first, last);
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    if (!region->shared) log_readable(part_of(region, change->file, first, last));
}

u64 file_size(int fd) {
  struct stat status = {0};
  sys(SYS_fstat, fd, &status);
  return (u64)status.st_size;
}

/* Where the call has put the file's position, or the offset that it has moved in place of that. */
static u64 end_of_write(const Call *call, int fd, u64 size) {
  const u64 *a = call->arguments;
  u64 end;
  if ((call->number == SYS_splice || call->number == SYS_copy_file_range) && a[3] && peek(&end, a[3], sizeof end))
    return end;
  bool has_offset = call->number == SYS_pwrite64 || call->number == SYS_pwritev || call->number == SYS_pwritev2;
  if (!has_offset || a[3] == CURRENT_POSITION) return (u64)sys(SYS_lseek, fd, 0, SEEK_CUR);
  bool appends = sys(SYS_fcntl, fd, F_GETFL) & O_APPEND || (call->number == SYS_pwritev2 && a[5] & RWF_APPEND);
  return appends ? file_size(fd) : a[3] + size;
}

static void note_call(const Change *change, const Call *call, u64 result) {
  const u64 *a = call->arguments;
  int fd = (int)a[call->entry->fd];
  note_size(change, file_size(fd));
  if (call->number == SYS_ftruncate) return;
  if (call->number != SYS_fallocate) {
    u64 end = end_of_write(call, fd, result);
    note_bytes(change, end - result, end);
  } else if (a[1] & (FALLOC_FL_COLLAPSE_RANGE | FALLOC_FL_INSERT_RANGE)) {
    note_bytes(change, a[2], END_OF_ANY_FILE);
  } else if (a[1] & ~(u64)(FALLOC_FL_KEEP_SIZE | FALLOC_FL_UNSHARE_RANGE)) {
    note_zeros(change, a[2], a[2] + a[3]);
  }
}

static Change begin_change(u64 file) {
  parallel_lock();
  bool is_mapped_elsewhere = sharing_begin_write(file);
  return log_is_cut() ? (Change){.file = file} : (Change){file, 0, is_mapped(file), is_mapped_elsewhere};
}

static bool is_seen(const Change *change) { return change->is_mapped_here || change->is_mapped_elsewhere; }

void mapped_file_will_change(const Call *call) {
  if (call->entry->flow != FLOW_SEND && call->number != SYS_ftruncate && call->number != SYS_fallocate) return;
  int fd = (int)call->arguments[call->entry->fd];
  if (!channels_file(fd)) return;
  Change *change = changes + thread_slot_number();
  *change = begin_change(channels_file(fd));
  if (!is_seen(change)) {
    parallel_unlock();
    return;
  }
  change->old_size = file_size(fd);
  /* It keeps the turn during the call, and a pipe may be waiting for whoever wants that. */
  if (call->number == SYS_splice) log_cut(CUT_UNCAPTURED_CALL, SYS_splice);
  if (change->is_mapped_elsewhere) turn_note_unlogged_writes(); /* It may be killed half way. */
}

static u64 open_flags(const Call *call) {
  u64 flags = 0;
  if (call->number == SYS_openat2) peek(&flags, call->arguments[2], sizeof flags);
  if (call->number == SYS_open || call->number == SYS_openat) flags = call->arguments[call->number == SYS_open ? 1 : 2];
  return call->number == SYS_creat ? O_TRUNC : flags;
}

/* Which file these calls truncate is known only afterwards. */
static void note_truncation_by_name(const Call *call, i64 result) {
  struct stat status = {0};
  if (call->number == SYS_truncate) sys(SYS_stat, call->arguments[0], &status);
  else if (open_flags(call) & O_TRUNC) sys(SYS_fstat, result, &status);
  else return;
  if (!S_ISREG(status.st_mode)) return;
  Change change = begin_change(file_id(status.st_dev, status.st_ino));
  change.old_size = END_OF_ANY_FILE;
  if (is_seen(&change)) note_size(&change, (u64)status.st_size);
  sharing_end_write(change.file);
}

static bool names_file(const Call *call) {
  u32 number = call->number;
  return number == SYS_openat || number == SYS_open || number == SYS_openat2 || number == SYS_creat ||
         number == SYS_truncate;
}

static bool makes_file(const Call *call) {
  u64 flags = open_flags(call);
  return call->number == SYS_memfd_create || (flags & O_TMPFILE) == O_TMPFILE || (flags & O_CREAT && flags & O_EXCL);
}

static void log_new_file(int fd) {
  NewFileChunk chunk = {channels_file(fd)};
  log_chunk(CHUNK_NEW_FILE, &chunk, sizeof chunk, NULL, 0);
}

void mapped_file_changed(const Call *call, i64 result) {
  Change *change = changes + thread_slot_number();
  if (change->file) {
    if (!failed(result) && is_seen(change)) note_call(change, call, (u64)result);
    sharing_end_write(change->file);
    change->file = 0;
  } else if (!failed(result) && (names_file(call) || call->number == SYS_memfd_create)) {
    note_truncation_by_name(call, result);
    if (makes_file(call)) log_new_file((int)result);
  }
}
