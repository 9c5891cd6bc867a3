/*
 * Replay finds a point within a computation by replacing the instruction there with a jump to a stub, which runs the
 * instruction itself (replay/conditions.h). This module says whether and how an instruction can be replaced. It goes by
 * the program's code and mappings alone, so the recorder can choose an instruction that will do in replay.
 *
 * A jump has five bytes, and no other instruction may be touched, as something may branch to it. So after a shorter
 * instruction the following bytes stay as they are, and double as the high bytes of the jump's distance. The stub then
 * has to go where those point. Prefixes that change nothing shift the jump, and so offer other places.
 */
#pragma once
#include "common/movable.h"
#include "common/traps.h"

/* How much code a jump site may depend on: an instruction and a branch behind it. */
#define JUMP_SITE_CODE 24
#define MAX_STUB_SIZE 2048

typedef struct {
  u64 pc, stub;
  Movable instruction;
  u8 prefixes;
} JumpSite;

/*
 * `code` has the JUMP_SITE_CODE bytes at `pc`. Offers `claim` places for the stub where the program has no mapping,
 * until it takes one. Returns false if it has taken none.
 */
bool jump_site_plan(JumpSite *site, u64 pc, const u8 *code, bool (*claim)(u64 stub));
/* Replaces the instruction's first bytes in `code`, and returns how many. */
u64 jump_site_encode(const JumpSite *site, u8 *code);

/* How many of the JUMP_SITE_CODE bytes at `pc` can be read and are the program's. A stub may lie behind them. */
u64 jump_site_code_size(u64 pc);
/* Copies those as the program has them, with zeros for the rest. */
void jump_site_read(u8 *code, u64 pc);
/*
 * Whether the code at `pc` comes from a file and cannot be written. Any other may be made, read and moved at run time.
 */
bool is_fixed_code(u64 pc);

/*
 * Whether a thread that has been stepped this often, in search of a place to name, should stop at `pc`. The demands
 * fall as the steps add up. In the end any instruction will do, and replay may need a much slower int3 there.
 */
bool jump_site_is_good_enough(u64 pc, u32 steps);
