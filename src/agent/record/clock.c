/* The time of events: Unix time at the start, advanced by the monotonic clock, so that it never steps. */
#include <elf.h>
#include <time.h>

#include "record/record.h"

#define NANOSECONDS 1000000000UL

static int (*vdso_clock_gettime)(clockid_t, struct timespec *);
u64 monotonic_to_unix;

static u64 read_clock(clockid_t clock) {
  struct timespec now = {0};
  if (vdso_clock_gettime) vdso_clock_gettime(clock, &now);
  else sys(SYS_clock_gettime, clock, &now);
  return (u64)now.tv_sec * NANOSECONDS + (u64)now.tv_nsec;
}

/* The vDSO is mapped whole, section headers included, and is linked at zero. */
static u64 vdso_symbol(u64 vdso, const char *name) {
  const Elf64_Ehdr *header = (const Elf64_Ehdr *)vdso;
  const Elf64_Shdr *sections = (const Elf64_Shdr *)(vdso + header->e_shoff);
  for (const Elf64_Shdr *table = sections; table < sections + header->e_shnum; table++) {
    if (table->sh_type != SHT_DYNSYM) continue;
    const Elf64_Sym *symbols = (const Elf64_Sym *)(vdso + table->sh_offset);
    const char *names = (const char *)(vdso + sections[table->sh_link].sh_offset);
    for (u64 i = 0; i < table->sh_size / sizeof *symbols; i++)
      if (same_text(name, names + symbols[i].st_name)) return vdso + symbols[i].st_value;
  }
  return 0;
}

void clock_start(u64 vdso, u64 offset) {
  if (vdso) vdso_clock_gettime = (typeof(vdso_clock_gettime))vdso_symbol(vdso, "__vdso_clock_gettime");
  if ((monotonic_to_unix = offset)) return;
  /* Of a few tries, the one that was interrupted least. */
  for (u64 tries = 5, narrowest = ~0UL; tries--;) {
    u64 before = read_clock(CLOCK_MONOTONIC), unix_time = read_clock(CLOCK_REALTIME);
    u64 width = read_clock(CLOCK_MONOTONIC) - before;
    if (width >= narrowest) continue;
    narrowest = width;
    monotonic_to_unix = unix_time - (before + width / 2);
  }
}

u64 clock_now(void) { return read_clock(CLOCK_MONOTONIC) + monotonic_to_unix; }
