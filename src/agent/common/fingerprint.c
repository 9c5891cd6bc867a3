#include "common/fingerprint.h"

#include <cpuid.h>

#include "common/jump_site.h"
#include "common/sites.h"

/* It serves decimal arithmetic, which 64-bit code does not have, and processors differ in how they set it. */
#define ADJUST_FLAG 0x10UL
#define XSAVE_LEAF 0x0d
enum { FEATURE_AVX = 2, FEATURE_MASKS = 5, FEATURE_ZMM_HIGH = 6, FEATURE_ZMM_MORE = 7 };

u64 fingerprint_flags(u64 pc) {
  u8 code[JUMP_SITE_CODE];
  jump_site_read(code, pc);
  return DIRECTION_FLAG | (movable_decode(code).overwrites_flags ? 0 : ARITHMETIC_FLAGS & ~ADJUST_FLAG);
}

u32 fingerprint_code(u64 pc) {
  u8 code[JUMP_SITE_CODE];
  jump_site_read(code, pc);
  return crc32(0, code, sizeof code);
}

/* Zeros add nothing, as a processor may or may not count registers that hold only zeros as in use. */
static u32 add_feature(u32 hash, const Context *context, u32 feature) {
  static struct {
    u32 size, offset;
  } places[FEATURE_ZMM_MORE + 1];
  const Fpu *fpu = traps_fpu(context);
  u32 ecx, edx;
  if (fpu->layout.magic != XSAVE_MAGIC || !(fpu->features_in_use >> feature & 1)) return hash;
  if (!places[feature].size) __cpuid_count(XSAVE_LEAF, feature, places[feature].size, places[feature].offset, ecx, edx);
  const u64 *words = (const u64 *)((const u8 *)fpu + places[feature].offset);
  for (u64 i = 0; i < places[feature].size / sizeof *words; i++)
    if (words[i]) hash = crc32(hash, (u64[]){feature, i, words[i]}, 3 * sizeof(u64));
  return hash;
}

u32 fingerprint_vectors(const Context *context) {
  static const u32 features[] = {FEATURE_AVX, FEATURE_MASKS, FEATURE_ZMM_HIGH, FEATURE_ZMM_MORE};
  const Fpu *fpu = traps_fpu(context);
  u32 hash = crc32(0, fpu->x87_and_xmm, sizeof fpu->x87_and_xmm);
  for (u64 i = 0; i < COUNT(features); i++) hash = add_feature(hash, context, features[i]);
  return hash;
}

u32 fingerprint_pages(u64 address, u64 length) {
  if (!(program_protection(address) & PROT_EXEC))
    return crc32(0, (const void *)address, readable_prefix(address, length));
  u8 copy[PAGE_SIZE];
  u32 hash = 0;
  for (u64 page = address; page < address + length; page += PAGE_SIZE)
    hash = crc32(hash, copy, sites_read_original(copy, page, PAGE_SIZE));
  return hash;
}
