/*
 * Reads clocks. The time of events is Unix time at the start, advanced by the monotonic clock, so that it never steps.
 */
#include <elf.h>
#include <sys/time.h>
#include <time.h>

#include "record/record.h"

#define NANOSECONDS 1000000000UL
#define VDSO_CLOCKS                                                                                     \
  (1 << CLOCK_REALTIME | 1 << CLOCK_MONOTONIC | 1 << CLOCK_MONOTONIC_RAW | 1 << CLOCK_REALTIME_COARSE | \
   1 << CLOCK_MONOTONIC_COARSE | 1 << CLOCK_BOOTTIME)

static int (*vdso_clock_gettime)(clockid_t, struct timespec *);
u64 monotonic_to_unix;
bool clock_uses_vdso;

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
      if (strings_equal(name, names + symbols[i].st_name)) return vdso + symbols[i].st_value;
  }
  return 0;
}

void clock_start(u64 vdso, u64 offset) {
  if (vdso) vdso_clock_gettime = (typeof(vdso_clock_gettime))vdso_symbol(vdso, "__vdso_clock_gettime");
  monotonic_to_unix = offset;
  if (offset) return;
  /* Reads the difference between the two clocks a few times, and keeps the reading that took least long. */
  for (u64 tries = 5, narrowest = ~0UL; tries--;) {
    u64 before = read_clock(CLOCK_MONOTONIC), unix_time = read_clock(CLOCK_REALTIME);
    u64 width = read_clock(CLOCK_MONOTONIC) - before;
    if (width >= narrowest) continue;
    narrowest = width;
    monotonic_to_unix = unix_time - (before + width / 2);
  }
}

u64 clock_now(void) { return read_clock(CLOCK_MONOTONIC) + monotonic_to_unix; }

/* Whatever is unusual, such as a time zone or a bad pointer, is left to the kernel. */
i64 clock_call(const Call *call) {
  const u64 *a = call->arguments;
  u32 clock = call->number == SYS_clock_gettime ? (u32)a[0]
              : call->number == SYS_time        ? CLOCK_REALTIME_COARSE
                                                : CLOCK_REALTIME;
  struct timespec now;
  if (!clock_uses_vdso || !vdso_clock_gettime || clock > CLOCK_BOOTTIME || !(VDSO_CLOCKS >> clock & 1) ||
      vdso_clock_gettime((clockid_t)clock, &now) != 0)
    return make_call(call);
  if (call->number == SYS_time)
    return a[0] && !poke(a[0], &now.tv_sec, sizeof now.tv_sec) ? make_call(call) : now.tv_sec;
  if (call->number == SYS_clock_gettime) return poke(a[1], &now, sizeof now) ? 0 : make_call(call);
  struct timeval time = {now.tv_sec, now.tv_nsec / NANOSECONDS_PER_MICROSECOND};
  return !a[1] && a[0] && poke(a[0], &time, sizeof time) ? 0 : make_call(call);
}
