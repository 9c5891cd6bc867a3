/* The XSAVE area in a signal frame, as far as it is the same on every processor. */
#pragma once
#include "common/base.h"

#define MAX_FPU_SIZE 12288
#define XSAVE_MAGIC 0x46505853U
/* In the area's last four bytes. */
#define XSAVE_END_MAGIC 0x46505845U

/* The kernel's `struct _fpx_sw_bytes`, which describes the area. */
typedef struct {
  u32 magic, size;
  u64 features;
  u8 unused[32];
} FpuLayout;

typedef struct {
  uint16_t control, status, tags, opcode;
  u64 instruction, operand;
  u32 mxcsr, mxcsr_mask;
  u8 x87_and_xmm[384];
  u8 unused[48];
  FpuLayout layout;
  u64 features_in_use;
  u8 header[56];
  u8 ymm[256];
} Fpu;
