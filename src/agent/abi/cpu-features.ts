/** The bits by which `cpuid` shows the extensions of the instruction set that user code can use. */
import { Struct } from "../../support/struct.js";

/** `basic` is leaf 1, `structured` leaf 7.0, `subleaf` 7.1, `xsave` 0xD.1, and `extended` 0x80000001. */
export const CpuidWords = new Struct({
  basicEcx: "u32",
  structuredEbx: "u32",
  structuredEcx: "u32",
  structuredEdx: "u32",
  subleafEax: "u32",
  subleafEdx: "u32",
  xsaveEax: "u32",
  extendedEcx: "u32",
});

export type CpuidWord = keyof typeof CpuidWords.offsets;

/**
 * By Linux's names, where it has them. Left out are those that every x86-64 processor has, those that are no-ops where
 * they are missing, and those whose results are logged, such as `rdrand`.
 */
// prettier-ignore
export const FEATURE_BITS: Record<CpuidWord, Record<string, number>> = {
  basicEcx: {
    pni: 0, pclmulqdq: 1, ssse3: 9, fma: 12, cx16: 13, sse4_1: 19, sse4_2: 20, movbe: 22, popcnt: 23, aes: 25,
    xsave: 26, avx: 28, f16c: 29,
  },
  structuredEbx: {
    fsgsbase: 0, bmi1: 3, avx2: 5, bmi2: 8, avx512f: 16, avx512dq: 17, adx: 19, avx512ifma: 21, clflushopt: 23,
    clwb: 24, avx512pf: 26, avx512er: 27, avx512cd: 28, sha_ni: 29, avx512bw: 30, avx512vl: 31,
  },
  structuredEcx: {
    avx512vbmi: 1, waitpkg: 5, avx512_vbmi2: 6, gfni: 8, vaes: 9, vpclmulqdq: 10, avx512_vnni: 11, avx512_bitalg: 12,
    avx512_vpopcntdq: 14, movdiri: 27, movdir64b: 28,
  },
  structuredEdx: {
    avx512_4vnniw: 2, avx512_4fmaps: 3, avx512_vp2intersect: 8, serialize: 14, amx_bf16: 22, avx512_fp16: 23,
    amx_tile: 24, amx_int8: 25,
  },
  subleafEax: {
    sha512: 0, sm3: 1, sm4: 2, rao_int: 3, avx_vnni: 4, avx512_bf16: 5, cmpccxadd: 7, amx_fp16: 21, avx_ifma: 23,
    movrs: 31,
  },
  subleafEdx: { avx_vnni_int8: 4, avx_ne_convert: 5, amx_complex: 8, avx_vnni_int16: 10, avx10: 19, apx: 21 },
  xsaveEax: { xsaveopt: 0, xsavec: 1 },
  extendedEcx: { lahf_lm: 0, abm: 5, sse4a: 6, xop: 11, fma4: 16, tbm: 21, mwaitx: 29 },
};

/** Servers have these and most laptops do not, so a recorded program is shown them only on request. */
export const isHiddenByDefault = (feature: string): boolean => /^(avx512|avx10|amx|apx)/.test(feature);

/** Those features as a mask for each word. */
export const Hidden = Object.fromEntries(
  Object.entries(FEATURE_BITS).map(([word, bits]) => [
    word,
    Object.entries(bits).reduce((mask, [feature, bit]) => mask + (isHiddenByDefault(feature) ? 2 ** bit : 0), 0),
  ]),
);
