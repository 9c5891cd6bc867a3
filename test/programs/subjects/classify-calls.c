/* Reads lines of a syscall's number and its first three arguments, and says what the agent's table does with each. */
#include <stdio.h>

#include "common/syscalls.h"

/* No call here has memory. */
bool guarded_copy(void *to, const void *from, u64 size) { return (void)to, (void)from, !size; }
u64 readable_prefix(u64 address, u64 size) { return (void)address, (void)size, 0; }
u64 readable_string_length(u64 address) { return (void)address, 0; }

static const char *class_of(const Syscall *entry) {
  if (!entry) return "cut";
  if (entry->is_default) return "unknown";
  if (entry->handling == HANDLED_AS_ABSENT || entry->handling == HANDLED_AS_REFUSED)
    return entry->error ? "refused" : "refused without an error";
  for (const Effect *effect = entry->effects; effect < entry->effects + MAX_EFFECTS; effect++) {
    if (effect->access && max(effect->pointer, effect->count) >= entry->argument_count) return "too few arguments";
    if (effect->extent != NESTED) continue;
    if (!(effect->access == READS ? entry->nested_reads : entry->nested_writes)) return "no nested function";
    if (effect->access != READS && entry->blocks) return "nested writes that are not staged";
  }
  return "recorded";
}

int main(void) {
  Call call = {0};
  while (scanf("%u %lu %lu %lu", &call.number, call.arguments, call.arguments + 1, call.arguments + 2) == 4)
    puts(class_of(syscall_lookup(&call)));
}
