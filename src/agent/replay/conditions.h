/*
 * Conditional breakpoints that cost about a nanosecond while their condition is false. They find a named state
 * (common/fingerprint.h) in a loop that may come to the instruction many million times before.
 *
 * The instruction is replaced by a jump (common/jump_site.h) to a stub. The stub compares a few keys, each a register
 * or a word of memory with the value that it must have. If all are equal it traps, and the thread arrives at the
 * instruction as it would at any breakpoint. Otherwise it runs a copy of the instruction, and jumps back. So a
 * condition only filters arrivals: whoever has added it must still compare the whole state. Where no jump fits, an int3
 * lets all arrivals through.
 *
 * A JIT may write the code only after the condition is added. So nothing is placed until the code has the right hash,
 * and meanwhile its page is write-protected. Every write to that page disarms all conditions for one instruction. A JIT
 * also reads its code. Where the processor has protection keys, the page is execute-only, and a read does the same.
 * That is given up for the slice if the page turns out to hold data that is read often.
 */
#pragma once
#include "common/jump_site.h"
#include "replay/replay.h"

#define MAX_KEYS 6
#define MAX_CONDITIONS 64

/*
 * A key's place is a general register by its number in an instruction, then half an XMM register, or else an address.
 */
#define FIRST_XMM_PLACE GENERAL_REGISTERS
#define REGISTER_PLACES (FIRST_XMM_PLACE + XMM_LANES)

typedef struct {
  u64 pc;
  u32 code_hash, key_count;
  StateKey keys[MAX_KEYS];
  /* Whether the user may see the flags at the trap. Otherwise those that the instruction overwrites are not kept. */
  bool keeps_flags;
} Condition;

/* conditions.c */
/* Fails if the place is an address that cannot be read. */
bool key_read(Context *context, u64 place, u64 *value);
/* The caller keeps the Condition. Adding one again is the way to make new keys count. */
void conditions_add(Condition *condition);
void conditions_remove(Condition *condition);
/* Must come before the program runs at full speed. */
void conditions_arm(void);
/* Leaves the program's code and its protection as they would be without conditions. */
void conditions_disarm(void);
void conditions_disarm_in(u64 start, u64 end);
/* For a stop. The debugger reads code that is made at run time directly, and would see the jump. */
void conditions_hide_from_debugger(void);
void conditions_hide(u8 *copy, u64 address, u64 size);
/* Whether the page is write-protected for a condition. */
bool conditions_guard(u64 page);
/* Must come before the agent reads the program's code. */
void conditions_allow_reads(void);
/* Disarms them, and returns true, if they are the cause of this fault. */
bool conditions_claim_fault(int signal, const siginfo_t *info, const Context *context);
/* Must come before the next slice, whose event may change the mappings. */
void conditions_end_slice(void);
/* If the thread is in a stub, puts it where the program would be, and returns true. */
bool conditions_back_out(Context *context);
/* Comes last before the program runs on. If there is a jump at the pc, it goes on behind the stub's comparisons. */
void conditions_pass(Context *context);

/* stubs.c */
#define MAX_STUB_MARKS 192
/* What a thread that is at this instruction of a stub needs, to be back in the program. */
typedef struct {
  uint16_t offset;
  u8 resumes_at;
  bool has_saved_rax, has_saved_flags;
} StubMark;

typedef struct {
  JumpSite site;
  /* How many bytes of the program's code the jump and the stub depend on. */
  u64 extent;
  u64 copied_instruction, mark_count;
  StubMark marks[MAX_STUB_MARKS];
} ConditionStub;

/* Writes the stub for these conditions, which have the pc of its site. Fails if they are too many. */
bool stub_write(ConditionStub *stub, const u8 *code, Condition *const *conditions, u64 count);
bool stub_back_out(const ConditionStub *stub, Registers *registers);
