/* The command line. */
#include "chord.h"

#include <ctype.h>
#include <err.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
  EXIT_USAGE = 2,
  DEFAULT_PERIOD_MS = 50,
  MAX_PERIOD_MS = 10 * 1000,
  MAX_DELAY_MS = 60 * 60 * 1000,
  DEFAULT_TIMEOUT_MS = 1500,
  MIN_TIMEOUT_TICKS = 30,
  /* ID_SPACE over the golden ratio. It scatters ports evenly and, being odd, without collisions. */
  PORT_HASH_FACTOR = 40503,
};

static const char USAGE[] =
    "usage: chord --port N [--join PORT] [--id N] [--period MS] [--delay MS]\n"
    "             [--timeout MS] [--client KEY,...] [--verbose] [--bug] [--flaky-link ID,ID]\n";

static const struct option FLAGS[] = {
    {"port", required_argument, NULL, 'p'},
    {"join", required_argument, NULL, 'j'},
    {"id", required_argument, NULL, 'i'},
    {"period", required_argument, NULL, 't'},
    {"delay", required_argument, NULL, 'd'},
    {"timeout", required_argument, NULL, 'o'},
    {"client", required_argument, NULL, 'c'},
    {"verbose", no_argument, NULL, 'v'},
    {"bug", no_argument, NULL, 'b'},
    {"flaky-link", required_argument, NULL, 'f'},
    {"help", no_argument, NULL, 'h'},
    {0},
};

struct options options = {.period_ms = DEFAULT_PERIOD_MS};

static _Noreturn void exit_with_usage(FILE *stream, int status) {
  fputs(USAGE, stream);
  exit(status);
}

static uint32_t parse_number(const char *flag, const char *text, uint32_t min, uint32_t max) {
  char *end;
  unsigned long number = strtoul(text, &end, 10);
  if (!isdigit((unsigned char)*text) || *end || number < min || number > max) {
    errx(EXIT_USAGE, "%s needs a number from %u to %u, not \"%s\"", flag, min, max, text);
  }
  return (uint32_t)number;
}

static void parse_client_keys(char *list) {
  while (list) {
    if (options.client_key_count == MAX_CLIENT_KEYS) {
      errx(EXIT_USAGE, "--client takes at most %d keys", MAX_CLIENT_KEYS);
    }
    uint32_t key = parse_number("--client", strsep(&list, ","), 0, ID_SPACE - 1);
    options.client_keys[options.client_key_count++] = key;
  }
}

static void parse_flaky_link(char *pair) {
  const char *first = strsep(&pair, ",");
  if (!pair) errx(EXIT_USAGE, "--flaky-link needs two ids, as in 18000,42000");
  options.flaky_link = true;
  options.deaf_id = parse_number("--flaky-link", first, 0, ID_SPACE - 1);
  options.unheard_id = parse_number("--flaky-link", pair, 0, ID_SPACE - 1);
}

void parse_options(int argc, char **argv) {
  uint32_t timeout_ms = DEFAULT_TIMEOUT_MS;
  bool has_id = false;
  for (int flag; (flag = getopt_long(argc, argv, "", FLAGS, NULL)) != -1;) {
    switch (flag) {
    case 'p':
      options.port = parse_number("--port", optarg, 1, UINT16_MAX);
      break;
    case 'j':
      options.join_port = parse_number("--join", optarg, 1, UINT16_MAX);
      break;
    case 'i':
      options.id = parse_number("--id", optarg, 0, ID_SPACE - 1);
      has_id = true;
      break;
    case 't':
      options.period_ms = parse_number("--period", optarg, 1, MAX_PERIOD_MS);
      break;
    case 'd':
      options.delay_ms = parse_number("--delay", optarg, 0, MAX_DELAY_MS);
      break;
    case 'o':
      timeout_ms = parse_number("--timeout", optarg, 1, MAX_DELAY_MS);
      break;
    case 'c':
      parse_client_keys(optarg);
      break;
    case 'v':
      options.verbose = true;
      break;
    case 'f':
      parse_flaky_link(optarg);
      break;
    case 'b':
      options.bug = true;
      break;
    case 'h':
      exit_with_usage(stdout, EXIT_SUCCESS);
    default:
      exit_with_usage(stderr, EXIT_USAGE);
    }
  }
  if (optind < argc || options.port == NO_PORT) exit_with_usage(stderr, EXIT_USAGE);
  if (options.join_port == options.port) errx(EXIT_USAGE, "--join needs another node's port");

  if (!has_id) options.id = options.port * PORT_HASH_FACTOR % ID_SPACE;
  options.timeout_ticks = (timeout_ms + options.period_ms - 1) / options.period_ms;
  if (options.timeout_ticks < MIN_TIMEOUT_TICKS) options.timeout_ticks = MIN_TIMEOUT_TICKS;
}
