/* Hands a call to the module that makes it, as the syscall table says. */
#include "record/emulated.h"
#include "record/outputs.h"
#include "record/signals.h"
#include "record/special_cases.h"

static i64 dispatch(const Call *call, Context *context) {
  switch (call->entry->handling) {
  case HANDLED_AS_ABSENT:
    return -(i64)call->entry->error;
  case HANDLED_AS_REFUSED:
    return refuse_call(call, call_command(call), call->entry->error);
  case HANDLED_BY_PI_FUTEXES:
    return pi_futex_call(call);
  case HANDLED_BY_AIO:
    return aio_call(call);
  case HANDLED_BY_SPECIAL_CASE:
    return signals_restart_or_eintr(special_case_call(call));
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

i64 dispatch_call(const Call *call, Context *context) {
  i64 result = dispatch(call, context);
  outputs_log_partial_writes(call, result);
  return result;
}
