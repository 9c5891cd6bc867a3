/* Calls whose effect depends on what the kernel knows: the size of a set, the mode of a descriptor, who has an id. */
#include "record/special_cases.h"

#include <linux/futex.h>
#include <sys/sem.h>

#include "record/threads.h"

/* IPC_STAT needs the same permission as GETALL. It comes first, as another process may remove the set. */
static i64 read_semaphores(const Call *call) {
  struct semid_ds set = {0};
  i64 result = sys(SYS_semctl, call->arguments[0], 0, IPC_STAT, &set);
  if (failed(result)) return result;
  result = make_call(call);
  visit_readable(call->arguments[3], set.sem_nsems * sizeof(short), log_memory, NULL);
  return result;
}

static bool is_own_thread(u64 id) { return sys(SYS_tgkill, sys(SYS_getpid), (int)id, 0) == 0; }

/* The log of another process would lack the write. A container or Yama refuses it with the same error. */
static i64 write_process_memory(const Call *call) {
  return is_own_thread(call->arguments[0]) ? make_call(call) : refuse_call(call, NO_COMMAND, EPERM);
}

/* The table, which replay has to go by, takes vmsplice for a write. */
static i64 splice_memory(const Call *call) {
  i64 flags = sys(SYS_fcntl, call->arguments[0], F_GETFL);
  return !failed(flags) && (flags & O_ACCMODE) == O_RDONLY ? refuse_call(call, NO_COMMAND, ENOSYS) : make_call(call);
}

/* The list that the kernel has is the agent's. */
static i64 get_robust_list(const Call *call) {
  const Thread *thread = this_thread();
  u32 id = (u32)call->arguments[0];
  if (id && id != thread->id) return refuse_call(call, NO_COMMAND, EPERM);
  bool is_written = poke(call->arguments[2], &(u64){sizeof(struct robust_list_head)}, sizeof(u64)) &&
                    poke(call->arguments[1], &thread->robust_list, sizeof(u64));
  return is_written ? 0 : -EFAULT;
}

i64 special_case_call(const Call *call) {
  switch (call->number) {
  case SYS_ioctl:
    return call->entry->is_default ? unknown_ioctl_call(call) : file_ioctl_call(call);
  case SYS_open_by_handle_at:
    return open_by_handle_call(call);
  case SYS_prctl: /* PR_GET_TID_ADDRESS. The kernel has the agent's address. */
    return poke(call->arguments[1], &this_thread()->clear_on_exit, sizeof(u64)) ? 0 : -EFAULT;
  case SYS_semctl:
    return read_semaphores(call);
  case SYS_process_vm_writev:
    return write_process_memory(call);
  case SYS_vmsplice:
    return splice_memory(call);
  case SYS_get_robust_list:
    return get_robust_list(call);
  default:
    return RESULT_UNCAPTURED;
  }
}
