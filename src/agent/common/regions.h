/*
 * The program's mappings, with the protection that the program has asked for. A watchpoint changes the real protection
 * of a page, but not what is noted here.
 */
#pragma once
#include "common/base.h"

#define ACCESS_BITS (PROT_READ | PROT_WRITE | PROT_EXEC)
/* The main thread's stack replays up to this size. */
#define MAX_STACK (4UL << 30)

typedef struct {
  u64 start, end;
  u64 file; /* Identifies the mapped file, if there is one. In replay, only if it is shared. */
  u8 protection, backing;
  bool shared;
  u64 origin; /* The address that offset zero of that file would have, or in replay of its stand-in. */
  bool is_stack; /* Only while recording: the main thread's stack, or mapped with MAP_STACK. */
} Region;

void regions_add(Region region);
void regions_remove(u64 start, u64 end);
void regions_protect(u64 start, u64 end, u8 protection);
void regions_move(u64 start, u64 end, u64 destination);

const Region *region_at(u64 address);
/* The first region that ends above `address`. Regions are in order, and last until the next change. */
const Region *regions_from(u64 address);
const Region *regions_end(void);

typedef void (*PagesVisitor)(u64 start, u64 end);
/* Visits the parts of the range that the program can write, each within one mapping. */
void regions_visit_writable(u64 start, u64 end, PagesVisitor visit);
