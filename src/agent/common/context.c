#include "common/context.h"

#include <linux/audit.h>

#include "common/regions.h"

#define MAX_HASHED_MEMORY (2UL << 30)
#define MAX_HASHED_STACK (64UL << 20)

#define FXSAVE_SIZE 512
#define PORTABLE_FEATURES 0x7UL /* x87, SSE and AVX */
#define INITIAL_CONTROL 0x37f
#define INITIAL_MXCSR 0x1f80

Call context_call(const Context *context) {
  const Registers *r = &context->registers;
  Call call = {.number = (u32)r->rax, .arguments = {r->rdi, r->rsi, r->rdx, r->r10, r->r8, r->r9}};
  call.entry = syscall_lookup(&call);
  return call;
}

Call context_trapped_call(const Context *context, const siginfo_t *info) {
  Call call = context_call(context);
  if (info->si_arch != AUDIT_ARCH_X86_64) call.entry = NULL;
  return call;
}

u64 context_fpu_size(const Context *context) {
  const Fpu *fpu = traps_fpu(context);
  return fpu->layout.magic == XSAVE_MAGIC ? fpu->layout.size : FXSAVE_SIZE;
}

/* The frame may come from a recording made on another processor, whose later features lie elsewhere. */
static void restore_fpu(Context *context, u64 address) {
  Fpu saved, *live = traps_fpu(context);
  u64 size = context_fpu_size(context);
  if (!peek(&saved, address, min(size, sizeof saved))) return;
  if (saved.layout.size == live->layout.size && saved.layout.features == live->layout.features) {
    peek(live, address, size);
    return;
  }
  saved.layout = live->layout;
  saved.features_in_use &= PORTABLE_FEATURES;
  memcpy(live, &saved,
         min(size, offsetof(Fpu, ymm) + (saved.features_in_use == PORTABLE_FEATURES ? sizeof saved.ymm : 0)));
}

void context_finish_call(Context *context, const Call *call, i64 result) {
  Registers saved, *r = &context->registers;
  if (result == RESULT_RESTART) {
    r->rip -= SYSCALL_LENGTH;
  } else if (call->number != SYS_rt_sigreturn) {
    r->rax = (u64)result;
  } else if (peek(&saved, context_signal_frame(context) + offsetof(SignalFrame, context.registers), sizeof saved)) {
    memcpy(r, &saved, offsetof(Registers, segments));
    restore_fpu(context, (u64)saved.fpu);
  }
}

void context_enter_handler(Context *context, const SignalEvent *event) {
  Registers *r = &context->registers;
  r->rip = event->handler;
  r->rsp = event->frame;
  r->rdi = event->signal;
  r->rsi = event->frame + offsetof(SignalFrame, info);
  r->rdx = event->frame + offsetof(SignalFrame, context);
  r->rax = 0;
  r->flags &= ~(DIRECTION_FLAG | TRAP_FLAG);
  Fpu *fpu = traps_fpu(context);
  fpu->control = INITIAL_CONTROL;
  fpu->status = fpu->tags = 0;
  fpu->mxcsr = INITIAL_MXCSR;
}

const u64 *context_xmm(const Context *context) {
  const Fpu *fpu = traps_fpu(context);
  return (const u64 *)(fpu->x87_and_xmm + sizeof fpu->x87_and_xmm) - XMM_LANES;
}

u64 *context_register(Registers *r, u8 number) {
  u64 *by_encoding[] = {&r->rax, &r->rcx, &r->rdx, &r->rbx, &r->rsp, &r->rbp, &r->rsi, &r->rdi,
                        &r->r8,  &r->r9,  &r->r10, &r->r11, &r->r12, &r->r13, &r->r14, &r->r15};
  return by_encoding[number % COUNT(by_encoding)];
}

static void set_destination(Registers *r, const SiteEntry *site, u64 value) {
  u64 *target = context_register(r, site->destination);
  if (site->width != sizeof(uint16_t)) *target = 0;
  memcpy(target, &value, min(site->width, sizeof value));
}

void context_finish_instruction(Context *context, const SiteEntry *site, const InstructionEvent *event) {
  Registers *r = &context->registers;
  r->rip = site->address + site->length;
  switch (site->instruction) {
  case INSTRUCTION_PAUSE:
    break;
  case INSTRUCTION_RDRAND:
  case INSTRUCTION_RDSEED:
    r->flags = (r->flags & ~ARITHMETIC_FLAGS) | (event->b ? CARRY_FLAG : 0);
    /* fall through */
  case INSTRUCTION_RDPID:
    set_destination(r, site, event->a);
    break;
  case INSTRUCTION_CPUID:
    r->rbx = event->b;
    /* fall through */
  case INSTRUCTION_RDTSCP:
    r->rcx = event->c;
    /* fall through */
  default:
    r->rax = event->a;
    r->rdx = event->d;
  }
}

u32 context_register_hash(const Context *context) {
  const Registers *r = &context->registers;
  const Fpu *fpu = traps_fpu(context);
  u64 flags = r->flags & (ARITHMETIC_FLAGS | DIRECTION_FLAG);
  u32 hash = crc32(0, r, offsetof(Registers, flags));
  return crc32(crc32(hash, &flags, sizeof flags), fpu->x87_and_xmm, sizeof fpu->x87_and_xmm);
}

/* Most of a thread's stack is zeros, which are quicker to find than to hash. */
static bool is_blank(u64 page) {
  const u64 *words = (const u64 *)page;
  if (!readable_prefix(page, 1)) return true;
  for (u64 i = 0; i < PAGE_SIZE / sizeof *words; i += 4)
    if (words[i] | words[i + 1] | words[i + 2] | words[i + 3]) return false;
  return true;
}

static u64 hashed_from(const Region *region) {
  if (!(region->protection & PROT_WRITE)) return region->end;
  return region->backing == BACKING_STACK ? max(region->start, region->end - MAX_HASHED_STACK) : region->start;
}

bool memory_hash(u32 *hash) {
  u64 total = 0;
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    total += region->end - hashed_from(region);
  if (total > MAX_HASHED_MEMORY) return false;
  *hash = 0;
  for (const Region *region = regions_from(0); region < regions_end(); region++)
    for (u64 page = hashed_from(region); page < region->end; page += PAGE_SIZE)
      if (!is_blank(page)) *hash = crc32(crc32(*hash, &page, sizeof page), (const void *)page, PAGE_SIZE);
  return true;
}
