/*
 * The agent is the only executable that the kernel ever starts for a node. It asks its parent what to do:
 * load a program and record it, or rebuild one from a log and replay it. To record, it first executes
 * itself again with the program's arguments and environment, so that /proc shows those.
 */
#include <linux/prctl.h>

#include "common/link.h"
#include "record/record.h"
#include "replay/replay.h"

static NORETURN void execute_again(const ExecRequest *request) {
  u64 count = request->argument_count + request->variable_count;
  const char **vector = arena_grow(ARENA_ARGUMENTS, (count + 2) * sizeof *vector);
  const char *text = (const char *)(request + 1);
  for (u64 i = 0; i < count; i++, text = next_text(text)) vector[i + (i >= request->argument_count)] = text;
  sys(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
  fatal("start the program", sys(SYS_execve, "/proc/self/exe", vector, vector + request->argument_count + 1));
}

NORETURN void agent_main(u64 *stack) {
  link_send(MESSAGE_HELLO, NULL, 0);
  const MessageHeader *request = link_receive();
  if (request->kind == MESSAGE_EXEC) execute_again((const ExecRequest *)(request + 1));
  if (request->kind == MESSAGE_RECORD) record_start(request, stack);
  if (request->kind == MESSAGE_REPLAY) replay_start((const LogRequest *)(request + 1));
  fatal("understand the first message", 0);
}
