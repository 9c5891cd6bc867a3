/*
 * Names the present state, and stops at states that have been named before (common/fingerprint.h). This is how a replay
 * finds the point at which Ctrl-C stopped another in a computation (interrupt.c).
 *
 * A name must be short enough to print. It has a few keys for a condition, a hash of the registers and the top of the
 * stack, which is quick to compare, and one of all writable memory.
 */
#include "common/fingerprint.h"
#include "common/regions.h"
#include "replay/conditions.h"

#define HASHED_STACK 1024
/* The other two are those of preemptions.c and interrupt.c. */
#define MAX_SOUGHT (MAX_CONDITIONS - 2)

typedef struct {
  StateName name; /* The slot is free if the pc is zero. */
  Condition condition;
} Sought;

StateName last_state_name;
static Sought sought[MAX_SOUGHT];
static u64 sought_count;
static u32 running_hash;

void named_states_visit_memory(PagesVisitor visit) {
  for (const Region *region = regions_from(0); region < regions_end(); region++) {
    if (!(region->protection & PROT_WRITE)) continue;
    if (region->backing == BACKING_FILE) visit(region->start, region->end);
    else resident_visit(region->start, region->end, visit);
  }
}

/* A blank page adds nothing, as it may be in memory in one replay and not in another. */
static void add_pages(u64 start, u64 end) {
  static const u8 blank[PAGE_SIZE];
  for (u64 page = start; page < end; page += PAGE_SIZE)
    if (readable_prefix(page, 1) && memcmp((const void *)page, blank, PAGE_SIZE) != 0)
      running_hash = crc32(running_hash, (u64[]){page, fingerprint_pages(page, PAGE_SIZE)}, 2 * sizeof(u64));
}

static u32 hash_memory(void) {
  running_hash = 0;
  named_states_visit_memory(add_pages);
  return running_hash;
}

/* A slice may have several events, and the same state before and after one. */
static u32 quick_hash(const Context *context) {
  const Registers *r = &context->registers;
  u64 more[] = {r->flags & fingerprint_flags(r->rip), fingerprint_vectors(context), reader_offset()};
  u32 hash = crc32(crc32(0, r, offsetof(Registers, flags)), more, sizeof more);
  return crc32(hash, (const void *)r->rsp, readable_prefix(r->rsp, HASHED_STACK));
}

void named_states_name(const Context *context, const StateKey *keys, u32 key_count) {
  u64 pc = context->registers.rip;
  last_state_name = (StateName){pc, fingerprint_code(pc), quick_hash(context), hash_memory(), key_count, {0}};
  memcpy(last_state_name.keys, keys, key_count * sizeof *keys);
}

static Sought *find(const StateName *name) {
  for (Sought *each = sought; each < sought + MAX_SOUGHT; each++)
    if (memcmp(&each->name, name, sizeof *name) == 0) return each;
  return NULL;
}

static void release(Sought *each) {
  conditions_remove(&each->condition);
  each->name = (StateName){0};
  sought_count--;
}

bool named_states_seek(const StateName *name) {
  Sought *slot = find(&(StateName){0});
  if (!slot || !name->pc || name->key_count > MAX_NAME_KEYS) return false;
  *slot = (Sought){*name, {.pc = name->pc, .code_hash = name->code_hash, .keeps_flags = true}};
  /* The name is the user's text, and a stub must not fault. */
  for (const StateKey *key = (const StateKey *)name->keys; key < (const StateKey *)name->keys + name->key_count; key++)
    if (key->place < REGISTER_PLACES || readable_prefix(key->place, sizeof(u64)) == sizeof(u64))
      slot->condition.keys[slot->condition.key_count++] = *key;
  conditions_add(&slot->condition);
  sought_count++;
  return true;
}

void named_states_release(const StateName *name) {
  if (name->pc && find(name)) release(find(name));
}

void named_states_release_all(void) {
  for (Sought *each = sought; each < sought + MAX_SOUGHT; each++)
    if (each->name.pc) release(each);
}

bool named_states_match(Context *context) {
  for (const Sought *each = sought; sought_count && each < sought + MAX_SOUGHT; each++) {
    const StateName *name = &each->name;
    if (name->pc != context->registers.rip || name->quick_hash != quick_hash(context) ||
        name->memory_hash != hash_memory())
      continue;
    last_state_name = *name;
    return true;
  }
  return false;
}
