#include "common/fingerprint.h"

#include <cpuid.h>

#include "common/jump_site.h"
#include "common/sites.h"

/* It serves decimal arithmetic, which 64-bit code does not have, and processors differ in how they set it. */
#define ADJUST_FLAG 0x10UL
#define XSAVE_LEAF 0x0d
/* Odd, and with no pattern in its bits: 2^64 divided by the golden ratio. */
#define MIXER 0x9e3779b97f4a7c15UL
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

/* A syscall leaves the flags in r11, and processors differ in those that an instruction leaves undefined. */
bool fingerprint_has_register(u64 index) { return index != offsetof(Registers, r11) / sizeof(u64); }

/* Each bit of the word changes about half of the result's high bits. */
static u64 mix(u64 word) {
  word *= MIXER;
  return (word ^ word >> 32) * MIXER;
}

u32 fingerprint_registers(const Registers *registers) {
  u64 all = 0;
  u32 own_bits = 0;
#pragma GCC unroll 16
  for (u64 i = 0; i < GENERAL_REGISTERS; i++) {
    if (!fingerprint_has_register(i)) continue;
    u64 mixed = mix(((const u64 *)registers)[i]);
    all += mixed * (2 * i + 1);
    own_bits |= (u32)(mixed >> 63) << i;
  }
  u32 spare_bit = 1U << offsetof(Registers, r11) / sizeof(u64);
  return ((u32)(mix(all) >> 32) & -(1U << REGISTER_BITS)) | own_bits | spare_bit;
}

u32 fingerprint_page(u64 address) {
  static u32 hash_of_zeros;
  u8 copy[PAGE_SIZE];
  u64 page = page_down(address), skipped = address - page;
  if (!hash_of_zeros) hash_of_zeros = crc32(0, memset(copy, 0, PAGE_SIZE), PAGE_SIZE);
  if (skipped) sites_read_original((u8 *)memset(copy, 0, PAGE_SIZE) + skipped, address, PAGE_SIZE - skipped);
  u32 hash = skipped ? crc32(0, copy, PAGE_SIZE) : fingerprint_pages(page, PAGE_SIZE);
  return (hash ^ hash_of_zeros) * ((u32)(mix(page) >> 32) | 1);
}

u32 fingerprint_processor(void) {
  static Fpu saved __attribute__((aligned(16)));
  u32 vendor[3], features, size, unused[2];
  __cpuid(0, unused[0], vendor[0], vendor[1], vendor[2]);
  __cpuid_count(XSAVE_LEAF, 0, features, size, unused[0], unused[1]);
  __asm__ volatile("fxsave64 %0" : "=m"(saved));
  return crc32(crc32(0, vendor, sizeof vendor), (u32[]){features, size, saved.mxcsr_mask}, 3 * sizeof(u32));
}
