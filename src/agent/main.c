/*
 * The agent is the only executable that the kernel ever starts for a node. It is freestanding, lies at a fixed address,
 * and loads the program into its own process. It asks its parent what to do: load a program and record it, or rebuild
 * one from a log and replay it. To record, it first executes itself again with the program's arguments and environment,
 * so that /proc shows those.
 *
 * Each folder includes only from those before it:
 *
 *   common/   traps, the syscall table, and all that recording and replay must do alike; begin with traps.h
 *   record/   recording; begin with record.c
 *   replay/   replay, which needs nothing of record/; begin with replay.c
 *   explore/  replay of parallel threads under a schedule that `friday reconstruct` dictates; begin with explore.h
 *
 * "layout.h" has the constants and structures that are shared with TypeScript. The build writes it from abi/.
 */
#include <linux/prctl.h>

#include "common/link.h"
#include "explore/explore.h"
#include "record/inherited.h"
#include "record/record.h"
#include "replay/replay.h"

static NORETURN void execute_again(const ExecRequest *request) {
  u64 count = request->argument_count + request->variable_count;
  const char **vector = arena_grow(ARENA_ARGUMENTS, (count + 2) * sizeof *vector);
  const char *text = (const char *)(request + 1);
  for (u64 i = 0; i < count; i++) {
    vector[i < request->argument_count ? i : i + 1] = text; /* A null ends the arguments. */
    text = next_string(text);
  }
  sys(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  fatal("start the program", sys(SYS_execve, "/proc/self/exe", vector, vector + request->argument_count + 1));
}

NORETURN void agent_main(u64 *stack) {
  link_send(MESSAGE_HELLO, NULL, 0);
  const MessageHeader *request = link_receive();
  if (request->kind == MESSAGE_EXEC) execute_again((const ExecRequest *)(request + 1));
  if (request->kind == MESSAGE_RECORD) {
    signals_note_ignored_traps();
    record_start(request, stack);
  }
  if (request->kind == MESSAGE_REPLAY) replay_start((const LogRequest *)(request + 1), explore_serve);
  fatal("understand the first message", 0);
}
