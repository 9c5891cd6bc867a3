/*
 * Enters and leaves the trap handler without the kernel, for a syscall patch (syscall_patches.h). On the way in this
 * builds the Context that a SIGSYS would have brought, and on the way out it loads one as rt_sigreturn would.
 */
#include <linux/audit.h>

#include "common/traps.h"

u64 bypass_stack_top;

static TrapHandler handler;
static Context template_context;
static FpuLayout layout;
/*
 * The FPU area of the current Context, if it has not been filled in yet. The values are then still in the processor, as
 * the agent is compiled to use the general registers only.
 */
static Fpu *unsaved;
bool traps_defer_fpu;

void bypass_start(TrapHandler trap_handler, const Context *real) {
  handler = trap_handler;
  template_context = *real;
  layout = ((const Fpu *)real->registers.fpu)->layout;
}

bool traps_can_be_bypassed(void) { return layout.magic == XSAVE_MAGIC && layout.size <= MAX_FPU_SIZE; }

void traps_note_stack(const stack_t *stack) { bypass_stack_top = (u64)stack->ss_sp + stack->ss_size; }

static void save_fpu(Fpu *fpu) {
  fpu->features_in_use = 0;
  memset(fpu->header, 0, sizeof fpu->header);
  __asm__ volatile("xsave64 (%0)"
                   :
                   : "r"(fpu), "a"((u32)layout.features), "d"((u32)(layout.features >> 32))
                   : "memory");
  fpu->layout = layout;
  *(u32 *)((u8 *)fpu + layout.size - sizeof(u32)) = XSAVE_END_MAGIC;
}

Fpu *traps_fpu(const Context *context) {
  Fpu *fpu = (Fpu *)context->registers.fpu;
  if (fpu == unsaved) {
    save_fpu(fpu);
    unsaved = NULL;
  }
  return fpu;
}

void traps_return(Context *context) {
  /* A jump to a bad address must fault in the program, and not here. */
  bool is_direct = traps_can_be_bypassed() && context->registers.rip < USER_SPACE_END;
  if (is_direct && (Fpu *)context->registers.fpu == unsaved) {
    unsaved = NULL;
    load_registers(&context->registers);
  }
  const Fpu *fpu = traps_fpu(context);
  if (!is_direct) resume(context);
  u64 features = fpu->layout.features;
  __asm__ volatile("xrstor64 (%0)" : : "r"(fpu), "a"((u32)features), "d"((u32)(features >> 32)) : "memory");
  load_registers(&context->registers);
}

/*
 * Called by syscall_patch_entry (entry.S). `saved` is at the top of the stack, and has only the general registers,
 * except for r11.
 */
NORETURN void syscall_patch_handler(const Registers *saved) {
  static siginfo_t info = {.si_signo = SIGSYS, .si_code = SI_USER_DISPATCH, .si_arch = AUDIT_ARCH_X86_64};
  u8 area[MAX_FPU_SIZE] __attribute__((aligned(64)));
  if (traps_defer_fpu) unsaved = (Fpu *)area;
  else save_fpu((Fpu *)area);

  SignalFrame frame;
  Context *context = &frame.context;
  *context = template_context;
  context->stack = (stack_t){.ss_sp = (u8 *)&saved->segments - TRAP_STACK_SIZE, .ss_size = TRAP_STACK_SIZE};
  memcpy(&context->registers, saved, offsetof(Registers, segments));
  context->registers.r11 = saved->flags;
  context->registers.fpu = area;
  handler(SIGSYS, &info, context);
  traps_return(context);
}
