/* What a recorded program is not told of the processor, so that it replays on others. See abi/cpu-features.ts. */
#pragma once
#include "common/base.h"

#define FEATURES_LEAF 0x07
#define STATE_LEAF 0x0d
#define TILE_LEAF 0x1d
#define TILE_MULTIPLY_LEAF 0x1e
#define AVX10_LEAF 0x24
#define APX_LEAF 0x29

/* In XCR0: the three components of AVX-512, the two of AMX, and that of APX. */
#define HIDDEN_STATE (7UL << 5 | 3UL << 17 | 1UL << 19)

/*
 * The sizes and offsets of the XSAVE area stay true. The hidden components are still enabled, so an XSAVE with a fixed
 * mask, as in glibc's lazy binding, still makes room for them, and would overrun a smaller area.
 */
static inline void hide_from_cpuid(u32 leaf, u32 subleaf, InstructionEvent *result) {
  if (leaf == FEATURES_LEAF && subleaf == 0) {
    result->b &= ~(u64)HIDDEN_STRUCTURED_EBX;
    result->c &= ~(u64)HIDDEN_STRUCTURED_ECX;
    result->d &= ~(u64)HIDDEN_STRUCTURED_EDX;
  } else if (leaf == FEATURES_LEAF && subleaf == 1) {
    result->a &= ~(u64)HIDDEN_SUBLEAF_EAX;
    result->d &= ~(u64)HIDDEN_SUBLEAF_EDX;
  } else if (leaf == STATE_LEAF && subleaf == 0) {
    result->a &= ~HIDDEN_STATE;
  } else if (leaf == TILE_LEAF || leaf == TILE_MULTIPLY_LEAF || leaf == AVX10_LEAF || leaf == APX_LEAF) {
    result->a = result->b = result->c = result->d = 0;
  }
}
