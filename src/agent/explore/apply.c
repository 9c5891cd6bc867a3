/*
 * Gives a thread one event of the log. Under another schedule a thread's buffers and its stack may lie elsewhere than
 * when it was recorded. So the event's addresses are first changed to those of this run, and the changed event is what
 * goes into the schedule.
 */
#include <sys/socket.h>

#include "common/link.h"
#include "common/regions.h"
#include "common/sites.h"
#include "explore/explore.h"

#define FPU_ALIGNMENT 64UL
/* A frame that is this close below the stack pointer is on the same stack. */
#define MAX_FRAME_SIZE (RED_ZONE + sizeof(SignalFrame) + MAX_FPU_SIZE + 2 * FPU_ALIGNMENT)

/* The chunks of the exit event whose `result` chunks are being turned into `memory` chunks at this run's addresses. */
static ChunkHeader *next_chunk, *chunks_end;
static bool fits;

static ChunkHeader *after(ChunkHeader *chunk) { return (ChunkHeader *)((u8 *)(chunk + 1) + align8(chunk->size)); }
static AddressChunk *place_of(ChunkHeader *chunk) { return (AddressChunk *)(chunk + 1); }
static u64 size_of(const ChunkHeader *chunk) { return chunk->size - sizeof(AddressChunk); }

static ChunkHeader *next_result(void) {
  while (next_chunk < chunks_end && next_chunk->kind != CHUNK_RESULT) next_chunk = after(next_chunk);
  return next_chunk < chunks_end ? next_chunk : NULL;
}

/*
 * The syscall table yields the same ranges in the same order as when the call was recorded. Each is written at once, as
 * the size of the next may depend on it.
 */
static void place_result(u64 address, u64 size, void *unused) {
  (void)unused;
  ChunkHeader *chunk = next_result();
  fits &= chunk && size_of(chunk) == size;
  if (!fits) return;
  chunk->kind = CHUNK_MEMORY;
  place_of(chunk)->address = address;
  poke(address, place_of(chunk) + 1, size);
}

/*
 * Writes the logged msghdr structures ahead of the other chunks, as their lengths give the sizes of chunks that come
 * earlier in the log. Their pointers stay those of this run.
 */
static void write_headers(const Call *call, i64 result, u64 logged_headers) {
  u64 size = call->entry->payload == PAYLOAD_MESSAGES ? call_transfer_count(call, result) * sizeof(struct mmsghdr)
                                                      : sizeof(struct msghdr);
  for (ChunkHeader *chunk = next_chunk; chunk < chunks_end; chunk = after(chunk)) {
    if (chunk->kind != CHUNK_RESULT || place_of(chunk)->address - logged_headers >= size) continue;
    u64 address = call->arguments[BUFFER_ARGUMENT] + (place_of(chunk)->address - logged_headers);
    struct msghdr own, *logged = (struct msghdr *)(place_of(chunk) + 1);
    if (size_of(chunk) == sizeof own && peek(&own, address, sizeof own)) {
      logged->msg_name = own.msg_name;
      logged->msg_iov = own.msg_iov;
      logged->msg_control = own.msg_control;
    }
    poke(address, logged, size_of(chunk));
  }
}

static u32 finish_call(EventHeader *event, u64 logged_buffer, Context *context) {
  const ExitEvent *exit = event_body(event);
  Call call = context_call(context);
  if (!call.entry) return MISMATCH_CALL;
  next_chunk = (ChunkHeader *)(exit + 1);
  chunks_end = (ChunkHeader *)((u8 *)event + event->size);
  fits = true;
  if (call.entry->payload == PAYLOAD_MESSAGE || call.entry->payload == PAYLOAD_MESSAGES)
    write_headers(&call, exit->result, logged_buffer);
  call_visit_writes(&call, exit->result, place_result);
  if (!fits || next_result() || !changes_apply(event, sizeof *exit, context)) return MISMATCH_MEMORY;
  if (exit->sent_hash != call_sent_hash(&call, exit->result)) return MISMATCH_SENT;
  context_finish_call(context, &call, exit->result);
  if (call.number == SYS_exit && exit->result != RESULT_RESTART) threads_end_current(context);
  return 0;
}

/* Moves a logged signal frame to this run's stack. It keeps its siginfo, and gets this run's registers. */
static void relocate_frame(EventHeader *event, const Context *context) {
  SignalEvent *signal = (SignalEvent *)(event + 1);
  signal->pc = context->registers.rip;
  if (!signal->handler) return;
  ChunkHeader *chunk = (ChunkHeader *)(signal + 1);
  SignalFrame *frame = (SignalFrame *)(place_of(chunk) + 1);
  Registers *saved = &frame->context.registers;
  u64 fpu_at = (u64)saved->fpu - signal->frame;
  u64 shift = saved->rsp - signal->frame < MAX_FRAME_SIZE ? (context->registers.rsp - saved->rsp) & -FPU_ALIGNMENT : 0;
  memcpy(saved, &context->registers, offsetof(Registers, segments));
  if (fpu_at + context_fpu_size(context) == size_of(chunk))
    memcpy((u8 *)frame + fpu_at, traps_fpu(context), size_of(chunk) - fpu_at);
  saved->fpu += shift;
  signal->frame += shift;
  place_of(chunk)->address = signal->frame;
}

/* Returns a Mismatch, or zero. */
static u32 apply(EventHeader *event, u64 logged_buffer, Context *context) {
  if (event->kind == EVENT_START) {
    marks_forget();
    return event_load_program(event, context) ? 0 : MISMATCH_MEMORY;
  }
  if (event->kind == EVENT_FORK) {
    ForkEvent *fork = (ForkEvent *)(event + 1);
    if (fork->sp) fork->sp = context->registers.rsi;
    return event_become_child(event, context) ? 0 : MISMATCH_MEMORY;
  }
  if (!threads_switch(context, event->thread)) return MISMATCH_MEMORY;
  if (event->kind == EVENT_RESUME) return changes_apply(event, 0, context) ? 0 : MISMATCH_MEMORY;
  if (event->kind == EVENT_EXIT) return finish_call(event, logged_buffer, context);
  if (event->kind == EVENT_SIGNAL) {
    relocate_frame(event, context);
    return event_deliver_signal(event, context) ? 0 : MISMATCH_MEMORY;
  }
  if (event->kind == EVENT_INSTRUCTION) {
    context_finish_instruction(context, &site_at(context->registers.rip)->entry, event_body(event));
    return 0;
  }
  /*
   * The entry of a call at which the thread halted earlier. Another thread may since have changed what the call reads.
   */
  Call call = context_call(context);
  const EntryEvent *entry = event_body(event);
  return !call.entry || entry->input_hash == call_input_hash(&call) ? 0 : MISMATCH_INPUT;
}

void explore_apply(ApplyRequest *request, Context *context) {
  EventHeader *event = (EventHeader *)(request + 1);
  ApplyReport report = {.mismatch = apply(event, request->logged_buffer, context)};
  report.pc = context->registers.rip;
  link_send_with(MESSAGE_DONE, &report, sizeof report, event, request->wants_copy ? event->size : 0);
}

void explore_list_regions(void) {
  u64 count = (u64)(regions_end() - regions_from(0));
  RegionInfo *infos = arena_grow(ARENA_ARGUMENTS, count * sizeof *infos);
  for (u64 i = 0; i < count; i++) {
    const Region *region = regions_from(0) + i;
    infos[i] = (RegionInfo){region->start, region->end, region->protection, region->backing, region->shared};
  }
  link_send(MESSAGE_DONE, infos, count * sizeof *infos);
}
