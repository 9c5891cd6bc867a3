/* Has the file behind a new mapping stored. file_changes.c logs what happens to it later. */
#include <elf.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <unistd.h>

#include "common/sites.h"
#include "record/outside_writes.h"
#include "record/preemption.h"
#include "record/sharing.h"
#include "record/text.h"

/* A shorter hole is stored as zeros, as each part of a file costs a request and a stored file. */
#define MIN_HOLE (256 * 1024UL)
#define SETTLED_SECONDS (24 * 3600)

typedef struct {
  Region region;
  uint16_t sharing;
  FileReference reference;
  char path[MAX_PATH];
} Mapping;

static bool is_installed(const char *path) {
  static const char *const folders[] = INSTALLED_FOLDERS;
  for (u64 i = 0; i < COUNT(folders); i++)
    if (memcmp(path, folders[i], strlen(folders[i])) == 0) return true;
  return false;
}

/* Nearly every program maps some cache of libc's as shared and read-only, and those must not all take turns. */
bool mapped_file_may_change(int fd) {
  struct statfs system = {0};
  struct stat status = {0};
  char path[MAX_PATH];
  sys(SYS_fstatfs, fd, &system);
  if (mapped_file_is_writable(fd) || system.f_type == TMPFS_MAGIC || sharing_has_writer(channels_file(fd))) return true;
  sys(SYS_fstat, fd, &status);
  supervisor_refer_to(fd, path);
  return !is_installed(path) && (u64)status.st_ctime + SETTLED_SECONDS > clock_now() / (1000 * MILLISECOND);
}

bool mapped_file_is_writable(int fd) { return (sys(SYS_fcntl, fd, F_GETFL) & O_ACCMODE) == O_RDWR; }

/* `from` and `to` are offsets in the file. */
static void log_map(const Mapping *mapping, u64 from, u64 to, uint16_t backing, const u8 *hash) {
  const Region *region = &mapping->region;
  MapChunk chunk = {
      region->origin + from, to - from, from, region->protection, backing, mapping->sharing, region->file, {0},
  };
  if (hash) memcpy(chunk.hash, hash, sizeof chunk.hash);
  log_chunk(CHUNK_MAP, &chunk, sizeof chunk, mapping->path, strlen(mapping->path));
}

/* For a file that only this process can reach. The mapping itself may not be readable. */
static void log_contents(const Mapping *mapping, u64 from, u64 to) {
  u8 bytes[8 * PAGE_SIZE];
  log_map(mapping, from, to, BACKING_ANONYMOUS, NULL);
  for (i64 size = 1; from < to && size > 0; from += (u64)size) {
    size = sys(SYS_pread64, mapping->reference.fd, bytes, min(sizeof bytes, to - from), from);
    if (failed(size)) log_cut(CUT_WRITE_FAILED, (u32)-size);
    AddressChunk place = {mapping->region.origin + from};
    if (size > 0) log_chunk(CHUNK_MEMORY, &place, sizeof place, bytes, (u64)size);
  }
}

/* The supervisor keeps the copy, and knows which of its instructions to rewrite. */
static void store(const Mapping *mapping, u64 from, u64 to, bool is_whole) {
  bool is_code = is_whole && mapping->region.protection & PROT_EXEC && mapping->sharing == SHARING_NONE;
  struct {
    StoreRequest request;
    FileReference file;
  } body = {{mapping->region.origin + from, to - from, from, is_whole, is_code}, mapping->reference};
  const StoreReply *reply = supervisor_ask(MESSAGE_STORE, &body, sizeof body, mapping->path);
  supervisor_disconnect();
  if (!reply) return;
  if (reply->error == EACCES && !is_code) {
    log_contents(mapping, from, to);
    return;
  }
  if (reply->error) log_cut(CUT_WRITE_FAILED, reply->error);
  const SiteEntry *sites = (const SiteEntry *)(reply + 1);
  log_map(mapping, from, to, is_whole ? BACKING_FILE : BACKING_FILE_PART, reply->hash);
  if (reply->site_count) log_chunk(CHUNK_SITES, sites, reply->site_count * sizeof *sites, NULL, 0);
  sites_add_instructions(sites, reply->site_count);
  hot_calls_add((const SyscallPatchEntry *)(sites + reply->site_count), reply->patch_site_count);
}

/* Where data next begins, at most `limit`. A file system that cannot tell has no holes. */
static u64 next_data(int fd, u64 from, u64 limit) {
  i64 found = sys(SYS_lseek, fd, from, SEEK_DATA);
  return found == -ENXIO ? limit : failed(found) ? from : min(page_down((u64)found), limit);
}

static u64 next_long_hole(int fd, u64 from, u64 limit) {
  while (from < limit) {
    i64 found = sys(SYS_lseek, fd, from, SEEK_HOLE);
    u64 hole = failed(found) ? limit : min(page_up((u64)found), limit);
    u64 data = hole < limit ? next_data(fd, hole, limit) : limit;
    if (data - hole >= MIN_HOLE) return hole;
    from = max(data, from + PAGE_SIZE);
  }
  return limit;
}

/*
 * Seeking would move the program's position in the file, so it is opened once more. But closing that would release the
 * process's record locks, so a file on which anyone has one is taken to have no holes.
 */
static i64 open_again(int fd) {
  struct flock lock = {.l_type = F_WRLCK};
  char link[DESCRIPTOR_LINK_SIZE] = {0};
  if (failed(sys(SYS_fcntl, fd, F_OFD_GETLK, &lock)) || lock.l_type != F_UNLCK) return -EBUSY;
  append_descriptor_link(link, fd);
  return sys(SYS_openat, proc_fd, link, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
}

/* Returns where the last hole before `limit` ends. */
static u64 store_up_to_holes(const Mapping *mapping, u64 from, u64 limit) {
  parallel_hold_others(); /* One might take a lock meanwhile. */
  i64 fd = open_again((int)mapping->reference.fd);
  while (!failed(fd) && from < limit && !log_is_cut()) {
    u64 hole = next_long_hole((int)fd, from, limit);
    if (hole == limit) break;
    if (from < hole) store(mapping, from, hole, false);
    from = max(next_data((int)fd, hole, limit), hole + PAGE_SIZE);
    log_map(mapping, hole, from, BACKING_ANONYMOUS, NULL);
  }
  if (!failed(fd)) sys(SYS_close, fd);
  parallel_release_others();
  return from;
}

/* The last part reaches to the end of the mapping, so that what lies past the end of the file faults in replay too. */
static void store_parts(const Mapping *mapping, u64 from, u64 to) {
  u64 limit = min(page_up(file_size((int)mapping->reference.fd)), to);
  if (limit > from + MIN_HOLE) from = store_up_to_holes(mapping, from, limit);
  if (from < to) store(mapping, from, to, false);
}

/* GDB needs the whole of a binary. */
static bool is_binary(int fd) {
  char magic[SELFMAG];
  return sys(SYS_pread64, fd, magic, sizeof magic, 0) == sizeof magic && memcmp(magic, ELFMAG, sizeof magic) == 0;
}

void mapped_file_note(Region region, int fd, u64 offset, bool asked_to_share) {
  region.origin = region.start - offset;
  regions_add(region);
  if (log_is_cut()) return;
  Mapping mapping;
  mapping.region = region;
  mapping.sharing = region.shared ? SHARING_TURNS : asked_to_share ? SHARING_COPIED : SHARING_NONE;
  mapping.reference = supervisor_refer_to(fd, mapping.path);
  if (region.shared || (asked_to_share && !is_installed(mapping.path))) outside_writes_watch(&region, fd);
  if (is_binary(fd)) store(&mapping, offset, region.end - region.origin, true);
  else store_parts(&mapping, offset, region.end - region.origin);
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
