/* The program's threads all run on the one thread of this process, so that a fork copies them all. */
#include <asm/prctl.h>

#include "replay/replay.h"

typedef struct {
  ThreadInfo info;
  Registers registers;
  u8 fpu[MAX_FPU_SIZE];
} SavedThread;

u32 current_thread;
u64 thread_pointer;
/* In the order of their creation. The current thread's entry is out of date. */
static u64 count;

static SavedThread *all(void) { return arena_address(ARENA_THREADS); }

static SavedThread *find(u32 id) {
  for (SavedThread *thread = all(); thread < all() + count; thread++)
    if (thread->info.id == id) return thread;
  return NULL;
}

static SavedThread *append(u32 id) {
  SavedThread *thread = (SavedThread *)arena_grow(ARENA_THREADS, (count + 1) * sizeof *thread) + count;
  count++;
  thread->info.id = id;
  return thread;
}

void set_thread_pointer(u64 address) {
  if (address != thread_pointer) must(sys(SYS_arch_prctl, ARCH_SET_FS, address), "set the thread pointer");
  thread_pointer = address;
}

static void save(SavedThread *thread, const Context *context) {
  if (context_fpu_size(context) > MAX_FPU_SIZE) fatal("save this processor's registers", -E2BIG);
  thread->registers = context->registers;
  memcpy(thread->fpu, traps_fpu(context), context_fpu_size(context));
  thread->info.thread_pointer = thread_pointer;
}

static void load(const SavedThread *thread, Context *context) {
  memcpy(&context->registers, &thread->registers, offsetof(Registers, segments));
  memcpy(traps_fpu(context), thread->fpu, context_fpu_size(context));
  set_thread_pointer(thread->info.thread_pointer);
  current_thread = thread->info.id;
}

void threads_restart(u32 id) {
  count = 0;
  current_thread = id;
  append(id);
}

void threads_add(const ThreadChunk *chunk, const Context *creator) {
  SavedThread *thread = append(chunk->id);
  save(thread, creator);
  thread->registers.rax = 0;
  thread->registers.rsp = chunk->sp;
  thread->info.thread_pointer = chunk->thread_pointer;
}

bool threads_switch(Context *context, u32 id) {
  if (id == current_thread) return true;
  if (!find(id)) return false;
  save(find(current_thread), context);
  load(find(id), context);
  return true;
}

void threads_end_current(Context *context) {
  SavedThread *ended = find(current_thread);
  if (count == 1) return;
  count--;
  memmove(ended, ended + 1, (u64)(all() + count - ended) * sizeof *ended);
  load(all(), context);
}

u64 threads_list(const Context *context, const ThreadInfo **list) {
  ThreadInfo *infos = arena_grow(ARENA_ARGUMENTS, count * sizeof *infos);
  save(find(current_thread), context);
  for (u64 i = 0; i < count; i++) {
    all()[i].registers.fpu = all()[i].fpu;
    infos[i] = all()[i].info;
    infos[i].registers = (u64)&all()[i].registers;
  }
  *list = infos;
  return count * sizeof *infos;
}
