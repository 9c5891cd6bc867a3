/*
 * Uncommon calls that change a file, which may be mapped. Each is shown to file_changes.c as the common call that has
 * the same effect.
 */
#include <linux/falloc.h>
#include <linux/fs.h>
#include <unistd.h>

#include "common/file_ioctls.h"
#include "common/nested.h"
#include "record/sharing.h"
#include "record/special_cases.h"
#include "record/threads.h"

static i64 make_call_like(const Call *call, Call alias, u64 alias_result) {
  if (log_is_cut()) return make_call(call);
  alias.entry = syscall_lookup(&alias);
  mapped_file_will_change(&alias);
  i64 result = make_call(call);
  mapped_file_changed(&alias, failed(result) ? result : (i64)alias_result);
  return result;
}

/* A length of zero means all the rest of the source. */
static i64 clone_range(const Call *call, struct file_clone_range range) {
  u64 length = range.src_length ? range.src_length : file_size((int)range.src_fd) - range.src_offset;
  Call alias = {.number = SYS_pwrite64, {call->arguments[0], 0, length, range.dest_offset}};
  return make_call_like(call, alias, length);
}

static i64 clear_range(const Call *call, SpaceReservation range) {
  u64 fd = call->arguments[0], start = (u64)range.start;
  if (range.whence == SEEK_CUR) start += (u64)sys(SYS_lseek, fd, 0, SEEK_CUR);
  if (range.whence == SEEK_END) start += file_size((int)fd);
  u64 mode = FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE;
  return make_call_like(call, (Call){.number = SYS_fallocate, {fd, mode, start, (u64)range.length}}, 0);
}

i64 file_ioctl_call(const Call *call) {
  u32 request = (u32)call->arguments[1];
  u64 argument = call->arguments[2];
  if (request == FICLONE) return clone_range(call, (struct file_clone_range){.src_fd = (int)argument});
  if (request == FICLONERANGE) return clone_range(call, VALUE_AT(struct file_clone_range, argument));
  return clear_range(call, VALUE_AT(SpaceReservation, argument));
}

i64 open_by_handle_call(const Call *call) {
  i64 result = make_call(call);
  if (!log_is_cut()) mapped_file_changed(&(Call){.number = SYS_openat, {0, 0, call->arguments[2]}}, result);
  return result;
}
