/*
 * A site is a place where the agent has put an int3 into the program's code. One site can have several uses, and the
 * original byte comes back when the last is removed. All changes to the program's code go through this module.
 */
#pragma once
#include "common/base.h"

enum SiteUse {
  SITE_INSTRUCTION = 1, /* An instruction whose result is logged. */
  SITE_BREAKPOINT = 2,
  SITE_YIELD_POINT = 4, /* Where a thread may give up its turn: in an idle loop, or at a mark (explore/). */
  SITE_AFTER_REP = 8,   /* The end of a string instruction that is being stepped over. */
  SITE_CONDITION = 16,  /* In place of a jump that cannot be had (replay/conditions.h). */
};

typedef struct {
  SiteEntry entry;
  u8 original, uses;
} Site;

/* The pointer lasts until a site is added or removed. */
const Site *site_at(u64 address);
static inline u8 site_uses(u64 address) {
  const Site *site = site_at(address);
  return site ? site->uses : 0;
}

/* Does nothing where there is no readable memory. */
void site_add(u64 address, enum SiteUse use);
void site_remove(u64 address, enum SiteUse use);
void sites_add_instructions(const SiteEntry *entries, u64 count);
/*
 * The `cpuid`, `xgetbv` or `rdtsc` at this address in anonymous memory, which has no sites. All zero if there is none.
 */
SiteEntry generated_site_at(u64 address);
/* These take the int3 out for a moment, and put it back. */
void site_disarm(u64 address);
void site_arm(u64 address);
/* Drops the sites in memory that has been unmapped, without writing to it. */
void sites_forget(u64 start, u64 end);
void sites_remove_all(enum SiteUse use);
/* Reads the program's memory as it would be without sites and jumps, and returns how much was readable. */
u64 sites_read_original(u8 *to, u64 address, u64 size);

#define OPCODE_JUMP 0xe9
#define JUMP_LENGTH 5
typedef struct __attribute__((packed)) {
  u8 opcode;
  int32_t distance;
} Jump;

/* Writes to code whatever its protection. */
void code_write(u64 address, const u8 *bytes, u64 size);
/* Counts the times that code has been made writable. */
extern u64 code_writes;
/* Removes all of the agent's jumps that depend on these bytes, so that they are the program's own. */
void code_remove_jumps_in(u64 start, u64 end);
/* The same without the syscall patches, as code_write does. Only replay has others (trampolines.c, conditions.h). */
extern void (*code_remove_replay_jumps_in)(u64 start, u64 end);
/* Puts the bytes that those have replaced into a copy of the program's memory. Null while recording. */
extern void (*code_hide_replay_jumps)(u8 *copy, u64 address, u64 size);
/* Writes `length` bytes that belong at `from` into a copy of `size` bytes at `address`, as far as they lie in it. */
void code_overlay(u8 *copy, u64 address, u64 size, u64 from, const u8 *bytes, u64 length);

/* A page's real protection. Replay replaces this, as watchpoints take write access away. */
extern int (*real_protection)(u64 page);
int program_protection(u64 page);
