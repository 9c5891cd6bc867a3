/* Hands a call to the module that makes it, as the syscall table says. */
#include "record/signals.h"

i64 dispatch_call(const Call *call, Context *context) {
  switch (call->entry->handling) {
  case HANDLED_AS_ABSENT:
    return -ENOSYS;
  case HANDLED_BY_CLOCK:
    return clock_call(call);
  case HANDLED_BY_MEMORY:
    return memory_call(call);
  case HANDLED_BY_SIGNALS:
    return signals_call(call, context);
  case HANDLED_BY_THREADS:
    return threads_call(call);
  case HANDLED_BY_PROCESSES:
    return processes_call(call, context);
  case HANDLED_BY_DESCRIPTORS:
    return signals_restart_or_eintr(descriptors_call(call));
  case HANDLED_BY_IDENTITY:
    return signals_restart_or_eintr(identity_call(call));
  default:
    return signals_restart_or_eintr(make_call(call));
  }
}
