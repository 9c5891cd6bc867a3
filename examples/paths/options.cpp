#include "options.h"

#include "graph.h"

#include <err.h>

#include <charconv>
#include <cstdint>
#include <cstring>
#include <string_view>

Options options;

namespace {

constexpr int EXIT_USAGE = 2;
constexpr char USAGE[] = "usage: paths --id N --base PORT [--dial N]... [--k N] [--bug]";

int parse_number(std::string_view flag, const char *text, int max) {
  if (!text) errx(EXIT_USAGE, "%s", USAGE);
  int number = 0;
  const char *end = text + std::strlen(text);
  if (std::from_chars(text, end, number).ptr != end || number < 1 || number > max) {
    errx(EXIT_USAGE, "%s needs a number from 1 to %d, not \"%s\"", flag.data(), max, text);
  }
  return number;
}

} // namespace

void parse_options(int argc, char **argv) {
  for (int i = 1; i < argc; i++) {
    std::string_view flag = argv[i];
    if (flag == "--id") options.id = parse_number(flag, argv[++i], MAX_ID);
    else if (flag == "--base") options.base_port = parse_number(flag, argv[++i], UINT16_MAX - MAX_ID);
    else if (flag == "--dial") options.dial.push_back(parse_number(flag, argv[++i], MAX_ID));
    else if (flag == "--k") options.k = parse_number(flag, argv[++i], MAX_ID);
    else if (flag == "--bug") options.bug = true;
    else errx(EXIT_USAGE, "%s", USAGE);
  }
  if (!options.id || !options.base_port) errx(EXIT_USAGE, "%s", USAGE);
  // With one end chosen to dial, two nodes never race to make the same link.
  for (int id : options.dial) {
    if (id >= options.id) errx(EXIT_USAGE, "--dial needs an id below this node's");
  }
}
