/* Mapped files. Replay gives each mapping a copy of the file as it was, so later changes to it are logged as writes. */
#include <linux/magic.h>
#include <sys/statfs.h>

#include "common/sites.h"
#include "record/threads.h"

#define CURRENT_POSITION (~0UL)

/* Nearly every program maps some cache of libc's as shared and read-only, and those must not all take turns. */
bool mapped_file_may_change(int fd) {
  struct statfs system = {0};
  sys(SYS_fstatfs, fd, &system);
  return (sys(SYS_fcntl, fd, F_GETFL) & O_ACCMODE) == O_RDWR || system.f_type == TMPFS_MAGIC;
}

/* The supervisor keeps the copy, and knows which of its instructions to rewrite. */
void mapped_file_note(Region region, int fd, u64 offset, bool asked_to_share) {
  u64 length = region.end - region.start;
  StoreRequest request = {region.start, length, offset, (u32)fd, (region.protection & PROT_EXEC) && !asked_to_share};
  region.origin = region.start - offset;
  regions_add(region);
  const StoreReply *reply = supervisor_ask(MESSAGE_STORE, &request, sizeof request, NULL);
  supervisor_disconnect();
  if (!reply) return;
  if (reply->error) log_cut(CUT_WRITE_FAILED, reply->error);
  const SiteEntry *sites = (const SiteEntry *)(reply + 1);
  const SyscallPatchEntry *patch_sites = (const SyscallPatchEntry *)(sites + reply->site_count);
  const char *path = (const char *)(patch_sites + reply->patch_site_count);

  uint16_t sharing = region.shared ? SHARING_TURNS : asked_to_share ? SHARING_COPIED : SHARING_NONE;
  MapChunk chunk = {region.start, length, offset, region.protection, BACKING_FILE, sharing, region.file, {0}};
  memcpy(chunk.hash, reply->hash, sizeof chunk.hash);
  log_chunk(CHUNK_MAP, &chunk, sizeof chunk, path, strlen(path));
  if (reply->site_count) log_chunk(CHUNK_SITES, sites, reply->site_count * sizeof *sites, NULL, 0);
  sites_add_instructions(sites, reply->site_count);
  hot_calls_add(patch_sites, reply->patch_site_count);
}

static bool writes_through(const Region *region) { return region->shared && (region->protection & PROT_WRITE); }

static bool same_bytes(const Region *a, const Region *b) {
  return a->file == b->file && a->start - a->origin < b->end - b->origin && b->start - b->origin < a->end - a->origin;
}

bool mapped_file_would_alias(const Region *added, bool replaces) {
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    bool replaced = replaces && region->start >= added->start && region->end <= added->end;
    if (!replaced && same_bytes(region, added) && region->shared != added->shared &&
        (writes_through(region) || writes_through(added)))
      return true;
  }
  return false;
}

static bool is_mapped(u64 file) {
  for (const Region *region = regions_from(0); file && region < regions_end(); region++)
    if (region->file == file) return true;
  return false;
}

/* Where a write began. With O_APPEND the offset in the call means nothing, so then all is taken to have changed. */
static void written_range(const Call *call, int fd, u64 size, u64 *from, u64 *to) {
  bool positioned = call->number == SYS_pwrite64 || call->number == SYS_pwritev || call->number == SYS_pwritev2;
  u64 offset = positioned ? call->arguments[3] : CURRENT_POSITION;
  if (call->entry->payload == PAYLOAD_NONE || (positioned && sys(SYS_fcntl, fd, F_GETFL) & O_APPEND)) return;
  *from = offset == CURRENT_POSITION ? (u64)sys(SYS_lseek, fd, 0, SEEK_CUR) - size : offset;
  *to = *from + size;
}

void mapped_file_changed(const Call *call, i64 result) {
  bool resizes = call->number == SYS_ftruncate || call->number == SYS_fallocate;
  int fd = (int)call->arguments[call->entry->fd];
  if (failed(result) || (!resizes && call->entry->flow != FLOW_SEND) || !channels_file(fd)) return;
  parallel_lock();
  if (!is_mapped(channels_file(fd))) return;
  u64 from = 0, to = INT64_MAX;
  if (call->number == SYS_ftruncate) {
    from = call->arguments[1];
    to = page_up(from);
  } else if (!resizes) {
    written_range(call, fd, (u64)result, &from, &to);
  }
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    u64 start = max(from, region->start - region->origin), end = min(to, region->end - region->origin);
    if (region->file != channels_file(fd)) continue;
    if (start < end) log_memory(region->origin + start, readable_prefix(region->origin + start, end - start), NULL);
    /* What a truncation takes away is zeros when the file grows again. */
    u64 lost = region->origin + max(to, region->start - region->origin);
    if (call->number != SYS_ftruncate || to >= region->end - region->origin) continue;
    MapChunk blank = {
        .address = lost,
        .length = region->end - lost,
        .offset = lost - region->origin,
        .protection = region->protection,
        .backing = BACKING_ANONYMOUS,
        .sharing = region->shared ? SHARING_TURNS : SHARING_NONE,
        .file = region->file,
    };
    log_chunk(CHUNK_MAP, &blank, sizeof blank, NULL, 0);
  }
}
