/* The command line. */
#include "raft.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>

enum { EXIT_USAGE = 2, MAX_LATENCY_MS = 1000 };

static const char USAGE[] =
    "usage: raft --id N --size N --base PORT [--latency MS] [--tenure HEARTBEATS] [--bug]";

struct options options;

static const struct number_flag {
  const char *name;
  uint32_t *value;
  long max;
} NUMBER_FLAGS[] = {
    {"--id", &options.id, MAX_SERVERS},
    {"--size", &options.size, MAX_SERVERS},
    {"--base", &options.base_port, UINT16_MAX - MAX_SERVERS},
    {"--latency", &options.latency_ms, MAX_LATENCY_MS},
    {"--tenure", &options.tenure, INT32_MAX},
    {0},
};

static void set_number(const char *name, const char *text) {
  const struct number_flag *flag = NUMBER_FLAGS;
  while (flag->name && strcmp(flag->name, name) != 0) flag++;
  if (!flag->name || !text) errx(EXIT_USAGE, "%s", USAGE);

  char *end;
  long number = strtol(text, &end, 10);
  if (end == text || *end || number < 0 || number > flag->max) {
    errx(EXIT_USAGE, "%s needs a number up to %ld, not \"%s\"", name, flag->max, text);
  }
  *flag->value = (uint32_t)number;
}

void parse_options(int argc, char **argv) {
  for (int i = 1; i < argc; i++) {
    if (strcmp(argv[i], "--bug") == 0) {
      options.bug = true;
    } else {
      set_number(argv[i], argv[i + 1]);
      i++;
    }
  }
  if (!options.id || !options.size || !options.base_port) errx(EXIT_USAGE, "%s", USAGE);
  if (options.id > options.size) errx(EXIT_USAGE, "--id cannot be more than --size");
}
