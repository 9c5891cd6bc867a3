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

/* Announces the pipes over the old link, and changes to them once the console has opened its ends. */
static void connect_pipes(u32 announcement) {
  int commands = make_pipe(1, COMMAND_FD), replies = make_pipe(0, REPLY_FD);
  u32 pid = (u32)sys(SYS_getpid);
  link_send(announcement, &pid, sizeof pid);
  if (link_in != CONTROL_FD) sys(SYS_close, link_in), sys(SYS_close, link_out);
  link_in = commands;
  link_out = replies;
  link_receive();
  sys(SYS_close, COMMAND_FD);
  sys(SYS_close, REPLY_FD);
}

void debugger_connect(void) {
  /* When the console's end of the socket closes, the kernel kills this process and all that it has forked. */
  sys(SYS_fcntl, CONTROL_FD, F_SETOWN, -sys(SYS_getpid));
  sys(SYS_fcntl, CONTROL_FD, F_SETSIG, SIGKILL);
  sys(SYS_fcntl, CONTROL_FD, F_SETFL, O_ASYNC);
  sys(SYS_rt_sigaction, SIGCHLD, &(Action){.handler = (u64)SIG_IGN}, 0, sizeof(u64));
  connect_pipes(MESSAGE_HELLO);
}

static void branch(const LogRequest *request, Context *context) {
  if (must(sys(SYS_fork), "fork") != 0) return;
  reader_open(request);
  connect_pipes(MESSAGE_DONE);
  sites_remove_all(SITE_BREAKPOINT);
  watch_clear();
  traps_catch_syscalls();
  orders = (Orders){0};
  slices_started = 0;
  replay_child(context);
}

static void serve(const MessageHeader *message, Context *context) {
  static u8 bytes[MAX_READ];
  const void *body = message + 1;
  const void *answer = bytes;
  u64 size = 0;
  if (message->kind == MESSAGE_BRANCH) {
    branch(body, context);
    return;
  } else if (message->kind == MESSAGE_THREADS) {
    size = threads_list(context, (const ThreadInfo **)&answer);
  } else if (message->kind == MESSAGE_BREAKPOINT) {
    const BreakpointRequest *request = body;
    if (request->enabled) site_add(request->address, SITE_BREAKPOINT);
    else site_remove(request->address, SITE_BREAKPOINT);
  } else if (message->kind == MESSAGE_WATCH) {
    for (u64 i = 0; i < message->size / sizeof(WatchedPage); i++) watch_set((const WatchedPage *)body + i);
  } else {
    const ReadRequest *request = body;
    size = sites_read_original(bytes, request->address, min(request->length, sizeof bytes));
  }
  link_send(MESSAGE_DONE, answer, size);
}

void debugger_stop(Context *context, StopReport report) {
  watch_close(&(StopReport){0}); /* A divergence may have left pages open. */
  report.slices_started = slices_started;
  report.thread = current_thread;
  report.pc = context->registers.rip;
  report.registers = (u64)&context->registers;
  report.thread_pointer = thread_pointer;
  link_send(MESSAGE_STOPPED, &report, sizeof report);
  const MessageHeader *message;
  while ((message = link_receive())->kind != MESSAGE_RUN) serve(message, context);
  const RunRequest *run = (const RunRequest *)(message + 1);
  orders = (Orders){run->slice_limit, run->stepped_thread};
}
