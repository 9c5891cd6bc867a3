/*
 * Gives a program from `friday cc` the memory that its threads write their paths to (src/races/runtime). None of
 * this is logged. The supervisor holds the memory open, and saves it when the program has ended, however that was.
 */
#include "common/link.h"
#include "record/fingerprints.h"
#include "record/threads.h"

bool paths_are_wanted;
static u64 *area;

void paths_notice_greeting(const Call *call) {
  if (!paths_are_wanted || area || call->number != SYS_getppid || call->arguments[0] != (u64)PATHS_GREETING) return;
  parallel_lock();
  fingerprints_stop();
  i64 fd = sys(SYS_memfd_create, "friday-paths", MFD_CLOEXEC);
  if (failed(fd)) return;
  i64 mapped = sys(SYS_ftruncate, fd, PATHS_AREA_SIZE);
  if (!failed(mapped))
    mapped = sys(SYS_mmap, arena_address(ARENA_PATHS), PATHS_AREA_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED,
                 fd, 0);
  if (!failed(mapped)) {
    area = (u64 *)mapped;
    *area = PATHS_BLOCK_SIZE;
    supervisor_ask(MESSAGE_PATHS, &(PathsRequest){(u32)fd}, sizeof(PathsRequest), NULL);
    supervisor_disconnect();
    PathsControl control = {.area = (u64)area, .tid_offset = this_thread()->clear_on_exit - call->arguments[2]};
    poke(call->arguments[1], &control, sizeof control);
  }
  sys(SYS_close, fd);
}

/* A child goes on where its parent was writing, so it gets an area of its own, which is full. */
void paths_after_fork(void) {
  if (!area) return;
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE;
  must(sys(SYS_mmap, area, PATHS_AREA_SIZE, PROT_READ | PROT_WRITE, flags, -1, 0), "allocate memory");
  *area = PATHS_AREA_SIZE;
}
