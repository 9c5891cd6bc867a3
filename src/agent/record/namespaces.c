/* Keeps the supervisor within reach when the program changes its namespaces. */
#include <sched.h>

#include "common/link.h"
#include "record/threads.h"

#define CLONE_NEWTIME_ 0x80

i64 namespaces_prepare(const Call *call, u64 flags) {
  if (log_is_cut()) return 0;
  /* The events' times would jump. This is the answer of a kernel that has no time namespaces. */
  if (flags & CLONE_NEWTIME_) return refuse_call(call, CLONE_NEWTIME_, EINVAL);
  if (flags & CLONE_NEWNET) supervisor_prepare_for_network_namespace();
  return 0;
}

i64 namespaces_call(const Call *call) {
  bool is_unshare = call->number == SYS_unshare;
  u64 flags = is_unshare ? call->arguments[0] : (u32)call->arguments[1];
  if (!is_unshare && !flags) flags = CLONE_NEWNET; /* The descriptor may be of any kind. */
  if (is_unshare && flags & CLONE_FILES && thread_count > 1 && !log_is_cut()) return RESULT_UNCAPTURED;
  i64 result = namespaces_prepare(call, flags);
  if (!failed(result)) result = make_call(call);
  if (!failed(result) && flags & CLONE_NEWNET && !log_is_cut()) {
    if (supervisor_connect() && link_send(MESSAGE_NETWORK_CHANGED, NULL, 0)) link_try_receive();
    supervisor_disconnect();
  }
  return result;
}
