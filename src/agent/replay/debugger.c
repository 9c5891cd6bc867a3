/* The node's side of the conversation with the console. */
#include "common/link.h"
#include "common/sites.h"
#include "replay/replay.h"

Orders orders;
u64 slices_started;

/* Makes a pipe, with the end for the console at `theirs`, and returns the other end. */
static int make_pipe(int their_end, int theirs) {
  int ends[2] = {0};
  must(sys(SYS_pipe, ends), "make a pipe");
  must(sys(SYS_dup2, ends[their_end], theirs), "make a pipe");
  sys(SYS_close, ends[their_end]);
  return ends[!their_end];
}

void debugger_connect(void) {
  sys(SYS_close_range, CONTROL_FD + 1, ~0U, 0); /* Such as the terminal of some other node's GDB. */
  int commands = make_pipe(1, COMMAND_FD), replies = make_pipe(0, REPLY_FD);
  link_send(MESSAGE_HELLO, NULL, 0);
  u8 opened;
  sys(SYS_read, commands, &opened, sizeof opened);
  sys(SYS_close, COMMAND_FD);
  sys(SYS_close, REPLY_FD);
  link_in = commands;
  link_out = replies;
}

static void serve(const MessageHeader *message) {
  static u8 bytes[MAX_READ];
  const void *body = message + 1;
  u64 size = 0;
  if (message->kind == MESSAGE_BREAKPOINT) {
    const BreakpointRequest *request = body;
    if (request->enabled) site_add(request->address, SITE_BREAKPOINT);
    else site_remove(request->address, SITE_BREAKPOINT);
  } else if (message->kind == MESSAGE_WATCH) {
    for (u64 i = 0; i < message->size / sizeof(WatchedPage); i++) watch_set((const WatchedPage *)body + i);
  } else {
    const ReadRequest *request = body;
    size = sites_read_original(bytes, request->address, min(request->length, sizeof bytes));
  }
  link_send(MESSAGE_DONE, bytes, size);
}

void debugger_stop(Context *context, StopReport report) {
  watch_close(&(StopReport){0}); /* A divergence may have left pages open. */
  report.slices_started = slices_started;
  report.pc = context->registers.rip;
  report.registers = (u64)&context->registers;
  report.thread_pointer = thread_pointer;
  link_send(MESSAGE_STOPPED, &report, sizeof report);
  const MessageHeader *message;
  while ((message = link_receive())->kind != MESSAGE_RUN) serve(message);
  const RunRequest *run = (const RunRequest *)(message + 1);
  orders = (Orders){run->slice_limit, run->step};
}
