/*
 * Writes the machine code that tests conditions (conditions.h). The usual way through it takes no branch:
 *
 *           (save the flags)
 *           for each condition, compare its first key, and if that is equal go to its rest
 *           (restore the flags)
 *           the program's instruction, and a conditional jump if one follows it
 *           jump back
 *   rest:   compare the other keys, and go back to the next condition at one that differs
 *           int3
 *
 * The program's stack is never used, as a later read of it would differ from the recording. rax is the only scratch
 * register, as only it can be saved at a 64-bit address.
 */
#include "common/sites.h"
#include "replay/conditions.h"

enum { RAX = 0, EQUAL = 4, NOT_EQUAL = 5, REX_WIDE = 0x48, REX_REG = 4, LOAD_RAX = 0xa1, STORE_RAX = 0xa3 };
#define OVERFLOW_FLAG 0x800UL
/* Those that lahf copies. */
#define LOW_FLAGS (ARITHMETIC_FLAGS & ~OVERFLOW_FLAG)
/* Upper bounds, by which it is known in advance that a stub fits. */
#define BYTES_PER_KEY 56
#define MARKS_PER_KEY 6
#define FIXED_BYTES 128
#define FIXED_MARKS 16

static u64 saved_rax, saved_flags;

typedef struct {
  ConditionStub *stub;
  u8 *at;
  /* The keys' values are laid down from the end of the stub. */
  u64 *values;
  StubMark state;
} Emitter;

#define EMIT(emitter, ...) emit(emitter, (const u8[]){__VA_ARGS__}, sizeof((const u8[]){__VA_ARGS__}))

static void append(Emitter *e, const void *bytes, u64 size) {
  memcpy(e->at, bytes, size);
  e->at += size;
}

/* Begins an instruction. */
static void emit(Emitter *e, const u8 *bytes, u64 size) {
  e->state.offset = (uint16_t)((u64)e->at - e->stub->site.stub);
  e->stub->marks[e->stub->mark_count++] = e->state;
  append(e, bytes, size);
}

/* The last four bytes of an instruction. Returns where they end. */
static u8 *append_distance(Emitter *e, u64 target) {
  append(e, &(int32_t){(int32_t)(target - (u64)e->at - sizeof(int32_t))}, sizeof(int32_t));
  return e->at;
}

static u8 *jump(Emitter *e, u64 target) {
  EMIT(e, OPCODE_JUMP);
  return append_distance(e, target);
}

static u8 *jump_if(Emitter *e, u8 condition, u64 target) {
  EMIT(e, 0x0f, 0x80 | condition);
  return append_distance(e, target);
}

/* Makes the jump that ends at `end` lead here. */
static void land(const Emitter *e, u8 *end) { ((int32_t *)end)[-1] = (int32_t)(e->at - end); }

static void move_rax(Emitter *e, u8 opcode, u64 address) {
  EMIT(e, REX_WIDE, opcode);
  append(e, &address, sizeof address);
}

static void save_rax(Emitter *e) {
  move_rax(e, STORE_RAX, (u64)&saved_rax);
  e->state.has_saved_rax = true;
}

static void restore_rax(Emitter *e) {
  move_rax(e, LOAD_RAX, (u64)&saved_rax);
  e->state.has_saved_rax = false;
}

static void save_flags(Emitter *e) {
  save_rax(e);
  EMIT(e, 0x9f);             /* lahf */
  EMIT(e, 0x0f, 0x90, 0xc0); /* seto %al */
  move_rax(e, STORE_RAX, (u64)&saved_flags);
  e->state.has_saved_flags = true;
  restore_rax(e);
}

static void restore_flags(Emitter *e) {
  e->state.has_saved_rax = true; /* It has not changed since save_flags. */
  move_rax(e, LOAD_RAX, (u64)&saved_flags);
  EMIT(e, 0x04, 0x7f); /* add $0x7f, %al: overflows if al is 1 */
  EMIT(e, 0x9e);       /* sahf */
  e->state.has_saved_flags = false;
  restore_rax(e);
}

static void compare_register(Emitter *e, u64 number, u64 value) {
  *--e->values = value;
  EMIT(e, REX_WIDE | (number & 8 ? REX_REG : 0), 0x3b, (u8)((number & 7) << 3 | 5));
  append_distance(e, (u64)e->values);
}

static void load_xmm_lane(Emitter *e, u64 lane) {
  u8 rex = REX_WIDE | (lane / 2 & 8 ? REX_REG : 0), modrm = (u8)(0xc0 | (lane / 2 & 7) << 3);
  if (lane % 2) EMIT(e, 0x66, rex, 0x0f, 0x3a, 0x16, modrm, 1); /* pextrq $1, %xmmN, %rax */
  else EMIT(e, 0x66, rex, 0x0f, 0x7e, modrm);                   /* movq %xmmN, %rax */
}

static void compare(Emitter *e, const StateKey *key) {
  if (key->place < FIRST_XMM_PLACE) {
    compare_register(e, key->place, key->value);
    return;
  }
  save_rax(e);
  if (key->place < REGISTER_PLACES) load_xmm_lane(e, key->place - FIRST_XMM_PLACE);
  else move_rax(e, LOAD_RAX, key->place);
  compare_register(e, RAX, key->value);
  restore_rax(e);
}

static bool is_within_reach(const Emitter *e, u64 target) {
  i64 distance = (i64)(target - (u64)e->at);
  return distance > INT32_MIN + MAX_STUB_SIZE && distance < INT32_MAX - MAX_STUB_SIZE;
}

/* Copying the branch at the end of a loop saves a jump in each round. */
static void copy_program_code(Emitter *e, const u8 *code) {
  const JumpSite *site = &e->stub->site;
  u8 length = site->instruction.length, *copy = e->at;
  e->stub->copied_instruction = (u64)copy;
  emit(e, code, length);
  if (site->instruction.distance_at)
    *(int32_t *)(copy + site->instruction.distance_at) += (int32_t)(site->pc - (u64)copy);
  e->state.resumes_at = length;

  Branch branch = branch_decode(code + length);
  u64 target = site->pc + length + branch.length + (u64)(i64)branch.distance;
  if (branch.length && is_within_reach(e, target)) {
    jump_if(e, branch.condition, target);
    e->state.resumes_at += branch.length;
  }
  jump(e, site->pc + e->state.resumes_at);
  e->stub->extent = max(e->state.resumes_at, site->prefixes + JUMP_LENGTH);
}

bool stub_write(ConditionStub *stub, const u8 *code, Condition *const *conditions, u64 count) {
  u64 keys = 0;
  bool saves_flags = !stub->site.instruction.overwrites_flags;
  for (u64 i = 0; i < count; i++) {
    keys += max(conditions[i]->key_count, 1);
    saves_flags |= conditions[i]->keeps_flags;
  }
  if (FIXED_BYTES + keys * BYTES_PER_KEY > MAX_STUB_SIZE || FIXED_MARKS + keys * MARKS_PER_KEY > MAX_STUB_MARKS)
    return false;

  Emitter e = {stub, (u8 *)stub->site.stub, (u64 *)((stub->site.stub + MAX_STUB_SIZE) & -sizeof(u64)), {0}};
  u8 *first_tests[count];
  stub->mark_count = 0;
  if (saves_flags) save_flags(&e);
  StubMark while_comparing = e.state;
  for (u64 i = 0; i < count; i++) {
    if (conditions[i]->key_count) compare(&e, conditions[i]->keys);
    first_tests[i] = conditions[i]->key_count ? jump_if(&e, EQUAL, 0) : jump(&e, 0);
  }
  if (saves_flags) restore_flags(&e);
  copy_program_code(&e, code);

  e.state = while_comparing;
  for (u64 i = 0; i < count; i++) {
    land(&e, first_tests[i]);
    for (u64 k = 1; k < conditions[i]->key_count; k++) {
      compare(&e, conditions[i]->keys + k);
      jump_if(&e, NOT_EQUAL, (u64)first_tests[i]);
    }
    EMIT(&e, OPCODE_INT3);
  }
  EMIT(&e, OPCODE_INT3); /* Marks where the last trap leaves the pc. */
  return true;
}

bool stub_back_out(const ConditionStub *stub, Registers *r) {
  u64 offset = r->rip - stub->site.stub;
  const StubMark *end = stub->marks + stub->mark_count, *mark = FIRST_WHERE(&stub->marks[0], end, it->offset >= offset);
  if (mark == end) return false;
  if (mark->has_saved_rax) r->rax = saved_rax;
  if (mark->has_saved_flags)
    r->flags = (r->flags & ~ARITHMETIC_FLAGS) | (saved_flags >> 8 & LOW_FLAGS) | (saved_flags & 1 ? OVERFLOW_FLAG : 0);
  r->rip = stub->site.pc + mark->resumes_at;
  return true;
}
