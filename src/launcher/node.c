/* Starts Node on the package's command line. src/recorder/launcher.ts reads the variables that are added here. */
#include <sys/resource.h>

#include "launcher.h"

#define DEFAULT_PATH "/usr/local/bin:/usr/bin:/bin"
#define NODE "/node"
#define SET_ASIDE "FRIDAY_SET_ASIDE_"
#define MAX_DIGITS 20

/* These would change Node or its dynamic linker. LD_LIBRARY_PATH is not among them, as Node may need it to start. */
static const char *const for_the_program[] = {
    "NODE_",    "UV_",      "OPENSSL_",   "MALLOC_",      "GLIBC_TUNABLES=", "LD_PRELOAD=",
    "LD_AUDIT", "LD_DEBUG", "LD_PROFILE", "LD_SHOW_AUXV", "LD_TRACE_",
};

static bool starts_with(const char *text, const char *prefix) {
  while (*prefix && *text == *prefix) text++, prefix++;
  return !*prefix;
}

static u64 length_of(char **vector) {
  u64 length = 0;
  while (vector[length]) length++;
  return length;
}

static void *allocate(u64 size) {
  return (void *)must(sys(SYS_mmap, 0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), "get memory");
}

static char *joined(const char *a, const char *b) {
  char *text = memcpy(allocate(strlen(a) + strlen(b) + 1), a, strlen(a));
  memcpy(text + strlen(a), b, strlen(b));
  return text;
}

static char *with_number(const char *prefix, u64 number) {
  char digits[MAX_DIGITS + 1] = {0}, *first = digits + MAX_DIGITS;
  do *--first = (char)('0' + number % 10);
  while (number /= 10);
  return joined(prefix, first);
}

static void try_folders(const char *list, char **argv, char **environment) {
  char path[MAX_PATH + sizeof NODE];
  for (const char *end = list;; list = ++end) {
    while (*end && *end != ':') end++;
    if (end > list && end - list < MAX_PATH) {
      memcpy(path, list, (u64)(end - list));
      memcpy(path + (end - list), NODE, sizeof NODE);
      sys(SYS_execve, path, argv, environment);
    }
    if (!*end) return;
  }
}

static NORETURN void execute_node(char **environment) {
  u64 count = length_of(caller.argv);
  char **argv = allocate((count + 3) * sizeof *argv);
  memcpy(argv + 1, caller.argv, count * sizeof *argv);
  argv[0] = "node";
  argv[1] = (char *)package_file("bin/friday.js");
  for (char **variable = environment; *variable; variable++)
    if (starts_with(*variable, "PATH=")) try_folders(*variable + strlen("PATH="), argv, environment);
  try_folders(DEFAULT_PATH, argv, environment);
  fatal("run node. Put Node.js on the PATH.", 0);
}

static char **recorder_environment(char *addition) {
  char **environment = allocate((length_of(caller.environment) + 2) * sizeof *environment), **to = environment;
  *to++ = addition;
  for (char **from = caller.environment; *from; from++, to++) {
    *to = *from;
    for (u64 i = 0; i < COUNT(for_the_program); i++)
      if (starts_with(*from, for_the_program[i])) *to = joined(SET_ASIDE, *from);
  }
  return environment;
}

void become_node(void) { execute_node(caller.environment); }

void become_procfile_recorder(void) {
  execute_node(recorder_environment(with_number("FRIDAY_IGNORED_SIGNALS=", caller.ignored)));
}

/* A soft limit that suits the program may be too low for Node. */
static void lift_limit(int resource) {
  struct rlimit limit = {0};
  sys(SYS_getrlimit, resource, &limit);
  limit.rlim_cur = limit.rlim_max;
  sys(SYS_setrlimit, resource, &limit);
}

i64 start_recorder(int control, int agent_link) {
  i64 launcher = sys(SYS_getpid), child = must(sys(SYS_fork), "start Node");
  if (child) return child;
  /* No signal from the terminal or to the process group reaches it there. */
  sys(SYS_setsid);
  sys(SYS_dup2, control, LAUNCHER_FD);
  sys(SYS_dup2, agent_link, LAUNCHED_AGENT_FD);
  sys(SYS_close_range, LAUNCHED_AGENT_FD + 1, UINT32_MAX, 0);
  for (int signal = 1; signal <= SIGNAL_COUNT; signal++) {
    set_ignored(signal, true); /* That discards any that came before the new session. */
    set_ignored(signal, false);
  }
  set_blocked(0);
  lift_limit(RLIMIT_AS);
  lift_limit(RLIMIT_DATA);
  lift_limit(RLIMIT_CPU);
  execute_node(recorder_environment(with_number("FRIDAY_LAUNCHER=", (u64)launcher)));
}
