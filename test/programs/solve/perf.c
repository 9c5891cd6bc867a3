/*
 * Stands in for perf on a machine without Intel PT. It single-steps a process, and writes its branches as `perf script`
 * prints them. Threads are put on two cores, and only the context switches say whose a branch is.
 *
 * With LOSE set, it also reports an overflow.
 */
#define _GNU_SOURCE
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

/* Stepping begins when the program greets its recorder, which spares it the dynamic linker. */
#define GREETING 0x4343594144495246UL
enum { MAX_THREADS = 64, CORES = 2, COMMAND_FD = 3, ANSWER_FD = 4 };

static struct {
  int id;
  unsigned long pc;
  const char *branch;
} threads[MAX_THREADS];
static int pid, running[CORES];
static long now = 1000000000;
static FILE *out;

static const char *after(char **words, const char *flag) {
  while (strcmp(*words++, flag) != 0) continue;
  return *words;
}

static const char *branch_at(int id, unsigned long pc) {
  unsigned long word = ptrace(PTRACE_PEEKTEXT, id, pc, 0);
  while ((word & 0xf0) == 0x40 || (word & 0xfe) == 0xf2 || (word & 0xff) == 0x3e) word >>= 8;
  int first = word & 0xff, second = word >> 8 & 0xff, extension = second >> 3 & 7;
  if ((first & 0xf0) == 0x70 || (first == 0x0f && (second & 0xf0) == 0x80)) return "jcc";
  if (first == 0xe8 || (first == 0xff && extension == 2)) return "call";
  if (first == 0xe9 || first == 0xeb || (first == 0xff && extension == 4)) return "jmp";
  return first == 0xc3 ? "return" : NULL;
}

static void begin_line(int thread, int core) {
  now += 10;
  fprintf(out, "%6d/%-6d [%03d] %ld.%09ld: ", thread < 0 ? -1 : pid, thread, core, now / 1000000000, now % 1000000000);
}

static void print(int index, const char *how, unsigned long from, unsigned long to) {
  int core = index % CORES, id = threads[index].id;
  if (running[core] != id && running[core]) begin_line(running[core], core), fputs("PERF_RECORD_SWITCH OUT preempt\n", out);
  if (running[core] != id) begin_line(running[core] = id, core), fputs("PERF_RECORD_SWITCH IN\n", out);
  begin_line(-1, core);
  fprintf(out, "  %-15s %16lx => %16lx\n", how, from, to);
}

static void note(int id, unsigned long pc, bool has_stepped) {
  int i = 0;
  while (threads[i].id && threads[i].id != id) i++;
  unsigned long from = threads[i].pc;
  threads[i].id = id;
  bool goes_on = pc - from <= 15, is_taken = threads[i].branch && (strcmp(threads[i].branch, "jcc") != 0 || !goes_on);
  unsigned long length = (ptrace(PTRACE_PEEKTEXT, id, from, 0) & 0xff) == 0x0f ? 6 : 2;
  if (has_stepped && threads[i].branch && (is_taken || pc != from + length)) print(i, threads[i].branch, from, pc);
  else if (!goes_on) print(i, "tr end", from, 0), print(i, "tr strt", 0, pc);
  threads[i].pc = pc;
  threads[i].branch = branch_at(id, pc);
}

static int record(char **words) {
  char command[16];
  bool steps = false;
  signal(SIGINT, SIG_IGN);
  pid = atoi(after(words, "-p"));
  out = fopen(after(words, "-o"), "w");
  if (read(COMMAND_FD, command, sizeof command) <= 0 || ptrace(PTRACE_SEIZE, pid, 0, PTRACE_O_TRACECLONE) != 0) return perror("attach"), 1;
  dprintf(ANSWER_FD, "ack\n");
  for (int id, status; (id = waitpid(-1, &status, __WALL)) > 0;) {
    struct user_regs_struct registers;
    siginfo_t info = {0};
    if (!WIFSTOPPED(status) || ptrace(PTRACE_GETREGS, id, 0, &registers) != 0) continue;
    ptrace(PTRACE_GETSIGINFO, id, 0, &info);
    bool is_ours = status >> 16 || (WSTOPSIG(status) == SIGTRAP && info.si_code != SI_KERNEL);
    steps |= registers.rdi == GREETING;
    if (steps) note(id, registers.rip, is_ours && !(status >> 16));
    ptrace(steps ? PTRACE_SINGLESTEP : PTRACE_CONT, id, 0, is_ours ? 0 : WSTOPSIG(status));
  }
  if (getenv("LOSE")) fprintf(out, " instruction trace error type 1 time 1.5 cpu 0 pid %d tid %d ip 0x1 code 7: Overflow packet\n", pid, pid);
  return fclose(out);
}

int main(int argc, char **argv) {
  if (argc > 1 && strcmp(argv[1], "list") == 0) return puts("intel_pt// msr/tsc/") < 0;
  return strcmp(argv[1], "record") == 0 ? record(argv) : execlp("cat", "cat", after(argv, "-i"), NULL);
}
