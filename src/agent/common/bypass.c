/* Does the kernel's part of a trap in its place: makes a Context on the way in, and resumes one on the way out. */
#include <linux/audit.h>

#include "common/traps.h"

/* Where shortcut_entry puts its stack pointer. */
u64 bypass_stack_top;

static TrapHandler handler;
static Context model;
static FpuLayout layout;

void bypass_start(TrapHandler trap_handler, const Context *real) {
  handler = trap_handler;
  model = *real;
  layout = ((const Fpu *)real->registers.fpu)->layout;
}

bool traps_can_be_bypassed(void) { return layout.magic == XSAVE_MAGIC && layout.size <= MAX_FPU_SIZE; }

void traps_note_stack(const stack_t *stack) { bypass_stack_top = (u64)stack->ss_sp + stack->ss_size; }

void traps_return(Context *context) {
  const Fpu *fpu = (const Fpu *)context->registers.fpu;
  /* A jump to a bad address must fault in the program, and not here. */
  if (!traps_can_be_bypassed() || context->registers.rip >= USER_SPACE_END) resume(context);
  u64 features = fpu->layout.features;
  __asm__ volatile("xrstor64 (%0)" : : "r"(fpu), "a"((u32)features), "d"((u32)(features >> 32)) : "memory");
  load_registers(&context->registers);
}

/* Only the general registers of `saved` are there, and r11 is not among them. */
NORETURN void shortcut_arrived(const Registers *saved) {
  static siginfo_t info = {.si_signo = SIGSYS, .si_code = SI_USER_DISPATCH, .si_arch = AUDIT_ARCH_X86_64};
  u8 area[MAX_FPU_SIZE] __attribute__((aligned(64)));
  Fpu *fpu = (Fpu *)area;
  fpu->features_in_use = 0;
  memset(fpu->header, 0, sizeof fpu->header);
  __asm__ volatile("xsave64 (%0)" : : "r"(area), "a"((u32)layout.features), "d"((u32)(layout.features >> 32)) : "memory");
  fpu->layout = layout;
  *(u32 *)(area + layout.size - sizeof(u32)) = XSAVE_END_MAGIC;

  SignalFrame frame;
  Context *context = &frame.context;
  *context = model;
  context->stack = (stack_t){.ss_sp = (u8 *)bypass_stack_top - TRAP_STACK_SIZE, .ss_size = TRAP_STACK_SIZE};
  memcpy(&context->registers, saved, offsetof(Registers, segments));
  context->registers.r11 = saved->flags;
  context->registers.fpu = area;
  handler(SIGSYS, &info, context);
  traps_return(context);
}
