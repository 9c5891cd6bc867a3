/*
 * Reports stops to the debugger, and serves its requests until it says to run. abi/protocol.ts lists the messages, and
 * src/replay/node/node-process.ts is the other side.
 */
#include <linux/prctl.h>
#include <poll.h>

#include "common/link.h"
#include "common/sites.h"
#include "replay/conditions.h"

#define MAX_POLLS 400

RunRequest run_request;
u64 slices_started;
static bool is_first_process = true;
static RequestHandler serve_extra;

/* Makes a pipe, with the end for the debugger at `theirs`, and returns the other end. */
static int make_pipe(int their_end, int theirs) {
  int ends[2] = {0};
  must(sys(SYS_pipe, ends), "make a pipe");
  must(sys(SYS_dup2, ends[their_end], theirs), "make a pipe");
  sys(SYS_close, ends[their_end]);
  return ends[!their_end];
}

/* Announces new pipes over the old connection, and changes to them once the debugger has opened its ends. */
static void connect_pipes(u32 announcement) {
  int commands = make_pipe(1, COMMAND_FD), replies = make_pipe(0, REPLY_FD);
  u32 pid = (u32)sys(SYS_getpid);
  link_send(announcement, &pid, sizeof pid);
  if (link_in != CONTROL_FD) {
    sys(SYS_close, link_in);
    sys(SYS_close, link_out);
  }
  link_in = commands;
  link_out = replies;
  link_receive();
  sys(SYS_close, COMMAND_FD);
  sys(SYS_close, REPLY_FD);
}

void debugger_connect(RequestHandler handler) {
  serve_extra = handler;
  /* When the debugger's end of the socket closes, the kernel kills this process and all that it has forked. */
  sys(SYS_fcntl, CONTROL_FD, F_SETOWN, -sys(SYS_getpid));
  sys(SYS_fcntl, CONTROL_FD, F_SETSIG, SIGKILL);
  sys(SYS_fcntl, CONTROL_FD, F_SETFL, O_ASYNC);
  sys(SYS_rt_sigaction, SIGCHLD, &(Action){.handler = (u64)SIG_IGN}, 0, sizeof(u64));
  /* Its descendants must stay the debugger's, or Yama would close their memory to it. */
  sys(SYS_prctl, PR_SET_CHILD_SUBREAPER, 1);
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
  must(sys(SYS_mmap, SCRATCH_ADDRESS, 2 * SCRATCH_SIZE, PROT_READ | PROT_WRITE, flags, -1), "allocate memory");
  connect_pipes(MESSAGE_HELLO);
}

/*
 * Returns whether this is the child, which needs a connection of its own. Only a lookahead keeps the probes, and only
 * for a lookahead is a failure not fatal.
 */
static bool fork_node(u32 purpose) {
  bool is_lookahead = purpose == COPY_LOOKAHEAD;
  i64 pid = sys(SYS_fork);
  if (failed(pid) && is_lookahead) link_send(MESSAGE_DONE, NULL, 0);
  else must(pid, "fork");
  if (pid != 0) return false;
  is_first_process = false;
  traps_catch_syscalls();
  ticks_after_fork();
  if (is_lookahead) return true;
  sites_remove_all(SITE_BREAKPOINT);
  watch_clear();
  named_states_release_all();
  return true;
}

/* The node waits in a call that forked. The new process replays the child's log. */
static void fork_child(const LogRequest *request, Context *context) {
  if (!fork_node(COPY_LIVE)) return;
  reader_open(request);
  connect_pipes(MESSAGE_DONE);
  run_request = (RunRequest){0};
  slices_started = 0;
  replay_child(context);
}

/* Forks the same node at the same point: as a checkpoint, from a checkpoint, or as a lookahead. */
static void copy(const CopyRequest *request, const StopReport *report) {
  if (!fork_node(request->purpose)) return;
  if (request->purpose == COPY_FROZEN) shared_copy_save();
  if (request->purpose == COPY_LIVE) shared_copy_restore();
  connect_pipes(MESSAGE_DONE);
  link_send(MESSAGE_STOPPED, report, sizeof *report);
}

static bool write_memory(const WriteRequest *request, u64 size) {
  watch_unprotect(request->address, request->address + size);
  bool written = poke(request->address, request + 1, size);
  watch_reprotect(&(StopReport){0});
  preemptions_note_edit(request->address, size);
  return written;
}

static void answer(const MessageHeader *message, Context *context) {
  static u8 bytes[MAX_READ];
  const void *body = message + 1;
  const void *reply = bytes;
  u64 size = 0;
  if (message->kind == MESSAGE_THREADS) {
    size = threads_list(context, (const ThreadInfo **)&reply);
  } else if (message->kind == MESSAGE_BREAKPOINT) {
    const BreakpointRequest *request = body;
    if (request->enabled) site_add(request->address, SITE_BREAKPOINT);
    else site_remove(request->address, SITE_BREAKPOINT);
  } else if (message->kind == MESSAGE_WATCH) {
    for (u64 i = 0; i < message->size / sizeof(WatchedPage); i++) watch_set((const WatchedPage *)body + i);
  } else if (message->kind == MESSAGE_WRITE) {
    size = write_memory(body, message->size - sizeof(WriteRequest));
  } else if (message->kind == MESSAGE_SEEK_STATE) {
    size = named_states_seek(body);
  } else if (message->kind == MESSAGE_RELEASE_STATE) {
    named_states_release(body);
  } else if (message->kind == MESSAGE_STATE_NAME) {
    reply = &last_state_name;
    size = sizeof last_state_name;
  } else {
    const ReadRequest *request = body;
    size = sites_read_original(bytes, request->address, min(request->length, sizeof bytes));
  }
  link_send(MESSAGE_DONE, reply, size);
}

/*
 * The debugger has closed the connection. The first process stays, with its memory unmapped, as long as it has
 * descendants.
 */
static NORETURN void shut_down(void) {
  if (is_first_process) {
    changes_clear_memory();
    while (sys(SYS_wait4, -1) != -ECHILD) continue;
  }
  for (;;) sys(SYS_exit_group, 0);
}

/*
 * May poll for a moment before it blocks, as waking a process takes longer than the debugger takes to handle most hits.
 */
static const MessageHeader *next_request(void) {
  struct pollfd commands = {.fd = link_in, .events = POLLIN};
  for (int i = 0; run_request.polls && i < MAX_POLLS; i++)
    if (sys(SYS_poll, &commands, 1, 0) != 0) break;
  return link_try_receive();
}

void debugger_stop(Context *context, StopReport report) {
  watch_reprotect(&(StopReport){0}); /* A divergence, or a slice that ignores probes, may have left pages writable. */
  conditions_hide_from_debugger();
  traps_fpu(context); /* Saves the vector registers, which the debugger may read. */
  report.slices_started = slices_started;
  report.thread = current_thread;
  report.pc = context->registers.rip;
  report.registers = (u64)&context->registers;
  report.thread_pointer = thread_pointer;
  link_send(MESSAGE_STOPPED, &report, sizeof report);
  debugger_serve(context, &report);
}

void debugger_serve(Context *context, const StopReport *report) {
  for (const MessageHeader *message = next_request(); message; message = next_request()) {
    const void *body = message + 1;
    if (message->kind == MESSAGE_RUN) {
      run_request = *(const RunRequest *)body;
      return;
    }
    if (message->kind != MESSAGE_READ && message->kind != MESSAGE_THREADS) conditions_disarm();
    if (message->kind == MESSAGE_FORK_CHILD) fork_child(body, context);
    else if (message->kind == MESSAGE_COPY) copy(body, report);
    else if (message->kind == MESSAGE_CALL) call_function(body, context);
    else if (!serve_extra(message, context)) answer(message, context);
  }
  shut_down();
}
