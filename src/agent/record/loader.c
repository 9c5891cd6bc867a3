/*
 * Does for the program what the kernel's exec would have done, by the plan that the supervisor made
 * (src/recorder/program.ts).
 */
#include <elf.h>

#include "common/vsyscalls.h"
#include "record/fingerprints.h"
#include "record/proc_files.h"

#define STACK_ALIGNMENT 16UL

StartEvent program_start;

static void load_step(const LoadStep *step, const char *program, const char *interpreter) {
  if (step->source == LOAD_ZERO) {
    memset((void *)step->address, 0, step->length);
    log_memory(step->address, step->length, NULL);
    return;
  }
  const char *path = step->source == LOAD_PROGRAM ? program : interpreter;
  int flags = MAP_PRIVATE | MAP_FIXED, fd = -1;
  if (step->source == LOAD_ANONYMOUS) flags |= MAP_ANONYMOUS;
  else fd = (int)must(sys(SYS_open, path, O_RDONLY), "open the program");
  must(memory_map(step->address, step->length, (int)step->protection, flags, fd, step->offset), "map the program");
  if (step->address == VSYSCALL_STUB) log_memory(VSYSCALL_STUB, vsyscalls_start(), NULL);
  if (fd < 0) return;
  sys(SYS_close, fd);
  channels_forget((u64)fd, (u64)fd);
}

static Elf64_auxv_t *auxiliary_vector(u64 *stack) {
  u64 *variable = stack + 1 + stack[0] + 1;
  while (*variable) variable++;
  return (Elf64_auxv_t *)(variable + 1);
}

static Elf64_auxv_t *auxiliary(u64 *stack, u64 type) {
  Elf64_auxv_t *entry = auxiliary_vector(stack);
  while (entry->a_type != AT_NULL && entry->a_type != type) entry++;
  return entry;
}

/* Moves the kernel's vectors down to make room for the program's name, and makes them describe the program. */
static u64 *rebuild_stack(const RecordRequest *request, u64 *old, const char *name) {
  u64 vectors_size = (u64)(auxiliary(old, AT_NULL) + 1) - (u64)old, name_size = strlen(name) + 1;
  u64 *stack = (u64 *)(((u64)old - name_size) & -STACK_ALIGNMENT);
  memmove(stack, old, vectors_size);
  auxiliary(stack, AT_EXECFN)->a_un.a_val = (u64)memcpy((u8 *)stack + vectors_size, name, name_size);
  auxiliary(stack, AT_PHDR)->a_un.a_val = request->program_headers;
  auxiliary(stack, AT_PHNUM)->a_un.a_val = request->program_header_count;
  auxiliary(stack, AT_BASE)->a_un.a_val = request->interpreter_base;
  auxiliary(stack, AT_ENTRY)->a_un.a_val = request->program_entry;
  /* Without a vDSO the program's clock reads become syscalls, which are logged. */
  Elf64_auxv_t *vdso = auxiliary(stack, AT_SYSINFO_EHDR);
  if (vdso->a_type != AT_NULL) *vdso = (Elf64_auxv_t){.a_type = AT_IGNORE};
  proc_files_start(auxiliary_vector(stack), (u64)(auxiliary(stack, AT_NULL) + 1) - (u64)auxiliary_vector(stack));
  return stack;
}

static const char *first_string(const RecordRequest *request, const Inheritance *inherited) {
  return (const char *)((const LoadStep *)(inherited + 1) + request->step_count);
}

void load_open_log(const RecordRequest *request, const Inheritance *inherited, u64 *stack) {
  const char *nodes = first_string(request, inherited);
  bool is_first = !inherited->log_fd;
  clock_start(auxiliary(stack, AT_SYSINFO_EHDR)->a_un.a_val, inherited->clock_offset);
  nodes_fd = is_first ? (int)must(sys(SYS_open, nodes, O_PATH), "open the recording") : (int)inherited->nodes_fd;
  descriptors_hide(&nodes_fd);
  log_open(is_first ? (int)must(sys(SYS_openat, nodes_fd, next_string(nodes), O_RDWR), "open the log")
                    : (int)inherited->log_fd);
}

void load_program(const RecordRequest *request, const Inheritance *inherited, u64 *stack) {
  const LoadStep *steps = (const LoadStep *)(inherited + 1);
  const char *name = next_string(next_string(first_string(request, inherited)));
  const char *program = next_string(name), *interpreter = next_string(program);
  u64 top = page_up((u64)next_string((const char *)auxiliary(stack, AT_EXECFN)->a_un.a_val));
  identity_start(name, program);
  stack = rebuild_stack(request, stack, name);
  program_start = (StartEvent){request->first_pc, (u64)stack, request->program_entry, monotonic_to_unix};

  log_begin(EVENT_START, &program_start, sizeof program_start);
  log_chunk(CHUNK_NORMALIZED_FLAGS, NULL, 0, NULL, 0);
  fingerprints_start();
  for (u32 i = 0; i < request->step_count; i++) load_step(steps + i, program, interpreter);
  memory_start(request->heap_start, top, request->executable_stack);
  log_memory((u64)stack, top - (u64)stack, NULL);
  log_revise(&program_start, sizeof program_start);
  log_commit();
}
