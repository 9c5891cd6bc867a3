/* What each kind of event does to the program. These functions fail if the memory that they write is not there. */
#include "replay/replay.h"

/* The registers with which every program starts. */
static u64 initial_flags;
static u8 initial_fpu[MAX_FPU_SIZE];

void events_start(const Context *context) {
  initial_flags = context->registers.flags;
  memcpy(initial_fpu, context->registers.fpu, min(context_fpu_size(context), sizeof initial_fpu));
}

bool event_load_program(const EventHeader *event, Context *context) {
  const StartEvent *start = event_body(event);
  changes_clear_memory();
  yields_restart();
  threads_restart(event->thread);
  set_thread_pointer(0);
  if (!changes_apply(event, sizeof *start, context)) return false;
  Registers *r = &context->registers;
  memset(r, 0, offsetof(Registers, segments));
  memcpy(traps_fpu(context), initial_fpu, min(context_fpu_size(context), sizeof initial_fpu));
  r->flags = initial_flags;
  r->rip = start->pc;
  r->rsp = start->sp;
  return true;
}

bool event_become_child(const EventHeader *event, Context *context) {
  const ForkEvent *fork = event_body(event);
  threads_restart(event->thread);
  if (!changes_apply(event, sizeof *fork, context)) return false;
  context->registers.rax = 0;
  if (fork->sp) context->registers.rsp = fork->sp;
  return true;
}

bool event_deliver_signal(const EventHeader *event, Context *context) {
  const SignalEvent *signal = event_body(event);
  if (!changes_apply(event, sizeof *signal, context)) return false;
  if (signal->handler) context_enter_handler(context, signal);
  return true;
}

void event_enter_call(Context *context) {
  context->registers.r11 &= ~TRAP_FLAG;
  if (has_normalized_flags) context->registers.r11 |= FIXED_FLAG;
}
