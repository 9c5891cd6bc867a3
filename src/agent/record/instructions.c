/* Runs, on the program's behalf, the instructions whose results differ from run to run. */
#include "record/cpu_features.h"
#include "record/record.h"

/* Whether a hardware transaction aborts cannot be replayed, so the program is told that there are none. */
#define TRANSACTIONAL_MEMORY (1UL << 4 | 1UL << 11)

bool keeps_all_features;

static InstructionEvent execute(const SiteEntry *site, const Registers *registers) {
  InstructionEvent event = {.pc = site->address};
  switch (site->instruction) {
  case INSTRUCTION_RDTSC:
    __asm__ volatile("rdtsc" : "=a"(event.a), "=d"(event.d));
    break;
  case INSTRUCTION_RDTSCP:
    __asm__ volatile("rdtscp" : "=a"(event.a), "=c"(event.c), "=d"(event.d));
    break;
  case INSTRUCTION_XGETBV:
    __asm__ volatile("xgetbv" : "=a"(event.a), "=d"(event.d) : "c"(registers->rcx));
    if (!keeps_all_features) event.a &= ~HIDDEN_STATE;
    break;
  case INSTRUCTION_CPUID:
    __asm__ volatile("cpuid"
                     : "=a"(event.a), "=b"(event.b), "=c"(event.c), "=d"(event.d)
                     : "a"(registers->rax), "c"(registers->rcx));
    if ((u32)registers->rax == FEATURES_LEAF && (u32)registers->rcx == 0) event.b &= ~TRANSACTIONAL_MEMORY;
    if (!keeps_all_features) hide_from_cpuid((u32)registers->rax, (u32)registers->rcx, &event);
    break;
  case INSTRUCTION_RDRAND:
    __asm__ volatile("rdrand %0; setc %b1" : "=r"(event.a), "+r"(event.b) : : "cc");
    break;
  case INSTRUCTION_RDSEED:
    __asm__ volatile("rdseed %0; setc %b1" : "=r"(event.a), "+r"(event.b) : : "cc");
    break;
  case INSTRUCTION_RDPID:
    __asm__ volatile("rdpid %0" : "=r"(event.a));
    break;
  }
  return event;
}

void instruction_record(Context *context, SiteEntry site) {
  InstructionEvent event = execute(&site, &context->registers);
  context_finish_instruction(context, &site, &event);
  log_begin(EVENT_INSTRUCTION, &event, sizeof event);
  log_commit();
}
