/* Makes the changes to the program's memory that an event's chunks describe. */
#include "common/regions.h"
#include "common/sites.h"
#include "common/syscall_patches.h"
#include "replay/replay.h"

bool has_normalized_flags;
static i64 files;

void changes_start(const char *files_folder) {
  files = must(sys(SYS_open, files_folder, O_PATH | O_DIRECTORY), "open the recording's files");
}

static i64 open_stored(const u8 *hash) {
  static const char digits[] = "0123456789abcdef";
  char name[2 * HASH_SIZE + 1] = {0};
  for (int i = 0; i < HASH_SIZE; i++) {
    name[2 * i] = digits[hash[i] / 16];
    name[2 * i + 1] = digits[hash[i] % 16];
  }
  return must(sys(SYS_openat, files, name, O_RDONLY), "open a stored file");
}

static u64 stored_offset(const MapChunk *map) { return map->backing == BACKING_FILE_PART ? 0 : map->offset; }

static void fill_from(i64 fd, const MapChunk *map) {
  for (i64 done = 0, got = 1; got > 0; done += got)
    got = must(sys(SYS_pread64, fd, map->address + done, map->length - done, stored_offset(map) + done),
               "read a stored file");
}

static void remove_fast_paths_in(u64 start, u64 end) {
  code_remove_jumps_in(start, end);
  aliases_refuse_change(start, end);
}

/* Must come before any change to the mappings in this range. */
static void before_mapping_change(u64 start, u64 end) {
  watch_unprotect(start, end);
  remove_fast_paths_in(start, end);
}

void changes_map(const MapChunk *map) {
  u64 end = map->address + map->length;
  bool shared = map->sharing == SHARING_TURNS;
  u64 file = shared ? map->file : 0, origin = 0;
  int flags = (shared ? MAP_SHARED : MAP_PRIVATE) | MAP_FIXED | MAP_NORESERVE;
  u8 backing = map->backing == BACKING_FILE_PART ? BACKING_FILE : (u8)map->backing;
  i64 fd = backing == BACKING_FILE ? open_stored(map->hash) : -1;
  before_mapping_change(map->address, end);
  /* A stored file is mapped as it is, unless it is to be shared or its file system is mounted noexec. */
  if (fd < 0 || shared ||
      failed(sys(SYS_mmap, map->address, map->length, map->protection, flags, fd, stored_offset(map)))) {
    int protection = fd < 0 ? (int)map->protection : PROT_READ | PROT_WRITE;
    if (file) origin = shared_files_map(map);
    else must(sys(SYS_mmap, map->address, map->length, protection, flags | MAP_ANONYMOUS, -1), "map memory");
    if (fd >= 0) fill_from(fd, map);
    if (fd >= 0 || shared) must(sys(SYS_mprotect, map->address, map->length, map->protection), "protect memory");
  }
  if (fd >= 0) sys(SYS_close, fd);
  regions_add((Region){map->address, end, file, (u8)map->protection, backing, shared, origin, false});
  sites_forget(map->address, end);
}

static void move(u64 from, u64 length, u64 to) {
  int flags = MREMAP_MAYMOVE | MREMAP_FIXED;
  before_mapping_change(to, to + length);
  /* Watchpoints may have left the range in several mappings, which cannot be moved in one call. */
  if (failed(sys(SYS_mremap, from, length, length, flags, to)))
    for (u64 done = 0; done < length; done += PAGE_SIZE)
      must(sys(SYS_mremap, from + done, PAGE_SIZE, PAGE_SIZE, flags, to + done), "move memory");
  regions_move(from, from + length, to);
}

bool changes_apply_range(u32 kind, const RangeChunk *range) {
  u64 end = range->address + range->length;
  before_mapping_change(range->address, end);
  switch (kind) {
  case CHUNK_UNMAP:
    regions_remove(range->address, end);
    sites_forget(range->address, end);
    return !failed(sys(SYS_munmap, range->address, range->length));
  case CHUNK_PROTECT:
    regions_protect(range->address, end, (u8)range->operand);
    return !failed(sys(SYS_mprotect, range->address, range->length, range->operand));
  case CHUNK_DISCARD:
    return !failed(sys(SYS_madvise, range->address, range->length, range->operand ? MADV_REMOVE : MADV_DONTNEED));
  default:
    move(range->address, range->length, range->operand);
    return true;
  }
}

/*
 * Writes to a page that the program cannot write to. A write to a file shows in a read-only mapping of it too, and may
 * lie past the end of the stored copy.
 */
static bool force_page(u64 address, const u8 *bytes, u64 size) {
  u64 page = page_down(address);
  trampolines_remove_in(address, address + size);
  if (!region_at(page) || failed(sys(SYS_mprotect, page, PAGE_SIZE, PROT_READ | PROT_WRITE))) return false;
  if (!readable_prefix(page, 1))
    sys(SYS_mmap, page, PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1);
  return poke(address, bytes, size) && !failed(sys(SYS_mprotect, page, PAGE_SIZE, real_protection(page)));
}

static bool apply_memory(u64 address, const u8 *bytes, u64 size) {
  watch_unprotect(address, address + size);
  if (poke(address, bytes, size)) return true;
  for (u64 done = 0, part; done < size; done += part) {
    part = min(size - done, PAGE_SIZE - (address + done) % PAGE_SIZE);
    /* A chunk may cover bytes that the kernel left alone. */
    bool same = readable_prefix(address + done, 1) && memcmp((const u8 *)address + done, bytes + done, part) == 0;
    if (!same && !force_page(address + done, bytes + done, part)) return false;
  }
  return true;
}

static bool apply(const ChunkHeader *chunk, const Context *context) {
  const void *body = chunk + 1;
  const AddressChunk *place = body;
  switch (chunk->kind) {
  case CHUNK_MEMORY:
    return apply_memory(place->address, (const u8 *)(place + 1), chunk->size - sizeof *place);
  case CHUNK_MAP:
    changes_map(body);
    return true;
  case CHUNK_UNMAP:
  case CHUNK_PROTECT:
  case CHUNK_MOVE:
  case CHUNK_DISCARD:
    return changes_apply_range(chunk->kind, body);
  case CHUNK_CLEAR_FILE:
    watch_unprotect(0, USER_SPACE_END);
    shared_files_clear(body);
    return true;
  case CHUNK_SITES:
    sites_add_instructions(body, chunk->size / sizeof(SiteEntry));
    return true;
  case CHUNK_SYSCALL_PATCH:
    if (replay_options.rewrites) syscall_patch_install(body);
    return true;
  case CHUNK_NORMALIZED_FLAGS:
    has_normalized_flags = true;
    return true;
  case CHUNK_FINGERPRINT:
    fingerprints_announce(body);
    return true;
  case CHUNK_THREAD_POINTER:
    set_thread_pointer(place->address);
    return true;
  case CHUNK_THREAD:
    threads_add(body, context);
    return true;
  default: /* The other chunks tell the debugger how to order the nodes. */
    return true;
  }
}

bool changes_apply(const EventHeader *event, u64 body_size, const Context *context) {
  for (u64 at = sizeof *event + body_size; at < event->size;) {
    const ChunkHeader *chunk = (const ChunkHeader *)((const u8 *)event + at);
    if (!apply(chunk, context)) return false;
    at += sizeof *chunk + align8(chunk->size);
  }
  return true;
}

void changes_clear_memory(void) {
  remove_fast_paths_in(0, USER_SPACE_END);
  must(sys(SYS_munmap, AGENT_END, USER_SPACE_END - AGENT_END), "clear the address space");
  must(sys(SYS_munmap, 0, AGENT_BASE), "clear the address space");
  regions_remove(0, USER_SPACE_END);
  sites_forget(0, USER_SPACE_END);
  watch_clear();
}
