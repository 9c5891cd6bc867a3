/*
 * Recording. Each syscall of the program traps here, and becomes two events: its entry, committed before
 * the call is made, and its exit, with the result and every change that it made to the program's memory.
 * Replay therefore needs no knowledge of what a call means. It only applies the logged changes.
 *
 * When something cannot be logged, the log is cut there, with the reason, and the program runs on by itself.
 */
#include "record/record.h"

#include "common/link.h"
#include "common/sites.h"
#include "record/signals.h"

void record_detach(Context *context) {
  set_real_mask(ALL_SIGNALS);
  spin_cancel(context);
  traps_remove();
  sites_disarm_all();
  link_send(MESSAGE_DETACHED, NULL, 0);
  sys(SYS_close, link_in);
  sys(SYS_close, log_fd);
  signals_hand_back(context);
  resume(context);
}

static i64 dispatch(const Call *call, Context *context) {
  const Syscall *entry = call->entry;
  switch (entry->handling) {
  case HANDLED_AS_ABSENT:
    return -ENOSYS;
  case HANDLED_BY_MEMORY:
    return memory_call(call);
  case HANDLED_BY_SIGNALS:
    return signals_call(call, context);
  case HANDLED_BY_DESCRIPTORS:
    return signals_settle_result(descriptors_call(call));
  case HANDLED_BY_IDENTITY:
    return signals_settle_result(identity_call(call));
  default:
    if (entry->flow == FLOW_SEND && memory_maps_file((int)call->arguments[entry->fd])) return RESULT_UNCAPTURED;
    return signals_settle_result(make_call(call));
  }
}

static void record_call(Context *context, const siginfo_t *info) {
  Call call = context_call(context, info);
  EntryEvent entry = {call.number, call.entry ? call_input_hash(&call) : 0, context->registers.rip};
  log_begin(EVENT_ENTRY, &entry, sizeof entry);
  log_append(call.arguments, (call.entry ? call.entry->argument_count : MAX_ARGUMENTS) * sizeof(u64));
  log_commit();

  ExitEvent exit = {0};
  log_begin(EVENT_EXIT, &exit, sizeof exit);
  exit.result = call.entry ? dispatch(&call, context) : RESULT_UNCAPTURED;
  if (exit.result == RESULT_UNCAPTURED) {
    log_cut(CUT_UNCAPTURED_CALL, call.number);
    context_finish_call(context, &call, RESULT_RESTART);
    record_detach(context);
  }
  exit.sent_hash = call_sent_hash(&call, exit.result);
  call_visit_writes(&call, exit.result, log_memory);
  channels_log(&call, exit.result);
  log_revise(&exit, sizeof exit);
  log_commit();
  context_finish_call(context, &call, exit.result);
}

static void record_instruction(Context *context, const SiteEntry *site) {
  InstructionEvent event = instruction_execute(site, &context->registers);
  log_begin(EVENT_INSTRUCTION, &event, sizeof event);
  log_commit();
  context_finish_instruction(context, site, &event);
}

static void on_trap(int signal, siginfo_t *info, Context *context) {
  if (!is_fault(signal, info)) {
    signals_arrived(info, context);
    return;
  }
  if (is_step(signal, info) && spin_is_stepping()) {
    spin_step(context);
  } else {
    spin_cancel(context);
    const Site *site = is_int3(signal, info) ? site_at(context->registers.rip - 1) : NULL;
    if (is_syscall_trap(signal, info)) record_call(context, info);
    else if (site) record_instruction(context, &site->entry);
    else signals_deliver_fault(info, context);
    signals_deliver_held(context, &(SignalEvent){.delivery = DELIVERY_AFTER_EVENT});
  }
  if (log_is_cut()) record_detach(context);
  context->mask = signals_real_mask();
}

static void enter_program(Context *context) {
  context->registers.rip = program_start.pc;
  context->registers.rsp = program_start.sp;
  if (log_is_cut()) record_detach(context);
  context->mask = signals_real_mask();
}

void record_start(const MessageHeader *message, u64 *stack) {
  /* Copied, as loading the program receives more messages. */
  u64 copy[align8(message->size) / sizeof(u64)];
  const RecordRequest *request = memcpy(copy, message + 1, message->size);
  descriptors_hide(&link_in);
  if (request->displaced_fd) {
    sys(SYS_dup2, request->displaced_fd, CONTROL_FD);
    sys(SYS_close, request->displaced_fd);
  }
  signals_start();
  traps_install(on_trap, 0);
  load_program(request, stack);
  traps_enter(enter_program);
}
