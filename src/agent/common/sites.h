/* Every place where the agent has put an int3 into the program's code, and why. */
#pragma once
#include "common/base.h"

enum SiteUse {
  SITE_INSTRUCTION = 1, /* An instruction whose result is logged. */
  SITE_BREAKPOINT = 2,
  SITE_SPIN = 4,      /* In what is, or may be, an idle loop. */
  SITE_AFTER_REP = 8, /* The end of a string instruction that is being stepped over. */
};

typedef struct {
  SiteEntry entry;
  u8 original, uses;
} Site;

/* Lasts until the next change. */
const Site *site_at(u64 address);
static inline u8 site_uses(u64 address) {
  const Site *site = site_at(address);
  return site ? site->uses : 0;
}

/* Does nothing where there is no readable memory. */
void site_add(u64 address, enum SiteUse use);
void site_remove(u64 address, enum SiteUse use);
void sites_add_instructions(const SiteEntry *entries, u64 count);
/* Takes the int3 out for a moment, or puts it back. */
void site_arm(u64 address, bool armed);
/* For memory that is gone. */
void sites_forget(u64 start, u64 end);
void sites_remove_all(enum SiteUse use);
/* Reads the program's memory as it would be without sites, and returns how much was readable. */
u64 sites_read_original(u8 *to, u64 address, u64 size);

#define OPCODE_JUMP 0xe9
#define JUMP_LENGTH 5
typedef struct __attribute__((packed)) {
  u8 opcode;
  int32_t distance;
} Jump;

void code_write(u64 address, const u8 *bytes, u64 size);
/* Counts the times that code has been made writable. */
extern u64 code_writes;
/* If set, this is called before the agent changes code, or keeps its bytes in order to change it. */
extern void (*before_code_change)(u64 start, u64 end);

/* A page's real protection. Replay replaces this, as watchpoints take write access away. */
extern int (*real_protection)(u64 page);
int program_protection(u64 page);
