/* System V shared memory. A segment is logged as a shared mapping of a file that has no name. */
#include <sys/shm.h>
#include <sys/stat.h>

#include "common/sites.h"
#include "record/outside_writes.h"
#include "record/preemption.h"
#include "record/sharing.h"

/* Each IPC namespace has its own ids. The numbers of namespaces differ in their low bits. */
static u64 file_of(int id) {
  struct stat space = {0};
  sys(SYS_newfstatat, proc_fd, "thread-self/ns/ipc", &space, 0);
  return SEGMENT_FILES | (space.st_ino << 32 | (u32)id) % SEGMENT_FILES;
}

static i64 attach(int id, u64 address, int flags) {
  struct shmid_ds status;
  i64 result = sys(SYS_shmctl, id, IPC_STAT, &status);
  if (failed(result)) return result;
  u64 file = file_of(id), length = page_up(status.shm_segsz);
  if (address && touches_agent(address, length)) return -EINVAL;
  sharing_add(file, !(flags & SHM_RDONLY));
  sys(SYS_shmctl, id, IPC_STAT, &status); /* Others may have had the turn. */
  if (address) hot_calls_remove_in(page_down(address), length);
  result = sys(SYS_shmat, id, address, flags);
  if (failed(result)) {
    sharing_remove_if_unmapped(file);
    return result;
  }
  u64 start = (u64)result;
  u8 protection = PROT_READ | (flags & SHM_RDONLY ? 0 : PROT_WRITE) | (flags & SHM_EXEC ? PROT_EXEC : 0);
  sites_forget(start, start + length);
  Region region = {start, start + length, file, protection, BACKING_ANONYMOUS, true, start, false};
  regions_add(region);
  outside_writes_watch(&region, -1);
  /* Reading a segment allocates its pages, and one that was never attached has none. */
  memory_note_mapping(region, status.shm_atime != 0);
  dirty_pages_note_mapping(start, start + length, protection);
  return result;
}

/* The program may have unmapped parts of it. */
static i64 detach(u64 address) {
  i64 result = sys(SYS_shmdt, address);
  for (const Region *region = regions_from(address); !failed(result) && region < regions_end();) {
    u64 end = region->end;
    if ((region->file & -SEGMENT_FILES) == SEGMENT_FILES && region->origin == address)
      memory_note_unmapped(region->start, end - region->start);
    region = regions_from(end);
  }
  return result;
}

i64 segments_call(const Call *call) {
  const u64 *a = call->arguments;
  return call->number == SYS_shmat ? attach((int)a[0], a[1], (int)a[2]) : detach(a[0]);
}
