/*
 * Saves a lookahead (lookahead.c) the page faults of writes to unwatched bytes on a watched page.
 *
 * An instruction that keeps faulting is replaced by a jump to a stub, which enters the agent. The agent emulates the
 * instruction, and writes through a second mapping of the page (aliases.c). If the write would change a watched byte,
 * or anything else is unusual, the trampoline is removed, and the instruction runs and faults as before.
 *
 * The instruction may be shorter than the five bytes of a jump. Then the bytes after it stay as they are, and double as
 * the high bytes of the jump's distance, so the stub has to go where those point.
 *
 * This is only safe in a lookahead: nobody inspects its code, it is never forked, and it may die at any time.
 */
#include "common/regions.h"
#include "common/sites.h"
#include "replay/decode.h"

#define MAX_TRAMPOLINES 64
#define FAULT_COUNTERS 256
#define FAULTS_BEFORE_TRAMPOLINE 3
/*
 * A trampoline is removed after this many writes in a row to pages that are not watched, as it only slows those down.
 */
#define MAX_MISSES 200
#define PLACES_TO_TRY 16
/* As the highest byte of a distance that is free to choose, this leads well away from the code and its heap. */
#define FAR_AWAY 0x40

typedef struct __attribute__((packed)) {
  u8 opcode[2];
  u64 operand;
} Movabs;

/* Saves rax, sets `current`, and jumps to trampoline_entry (entry.S). */
typedef struct __attribute__((packed)) {
  Movabs save_rax, load_trampoline, save_trampoline, load_entry;
  u8 jump[2];
} Stub;

typedef struct {
  u64 pc, length, stub, misses;
  u8 code[MAX_INSTRUCTION];
} Trampoline;

void trampoline_entry(void);
static u64 saved_rax;
static Trampoline trampolines[MAX_TRAMPOLINES], *current;
static u64 count; /* Of the slots in use, which are those with a pc. */
static u8 faults[FAULT_COUNTERS];

static void remove_trampoline(Trampoline *trampoline) {
  u64 pc = trampoline->pc;
  trampoline->pc = 0; /* First, as code_write removes the trampolines in its way. */
  count--;
  code_write(pc, trampoline->code, min(trampoline->length, JUMP_LENGTH));
  sys(SYS_munmap, page_down(trampoline->stub), PAGE_SIZE);
}

static bool depends_on_range(const Trampoline *trampoline, u64 start, u64 end) {
  return overlaps(trampoline->pc, max(trampoline->length, JUMP_LENGTH), start, end) ||
         overlaps(page_down(trampoline->stub), PAGE_SIZE, start, end);
}

void trampolines_remove_in(u64 start, u64 end) {
  for (Trampoline *trampoline = trampolines; count && trampoline < trampolines + MAX_TRAMPOLINES; trampoline++)
    if (trampoline->pc && depends_on_range(trampoline, start, end)) remove_trampoline(trampoline);
}

/* Maps a page for the stub where a jump can lead whose lowest `free_bytes` are ours to choose. */
static u64 place_stub(u64 pc, const Jump *fixed, u64 free_bytes) {
  u64 window = 1UL << 8 * free_bytes, first = pc + JUMP_LENGTH + (u64)(fixed->distance & -(i64)window);
  u64 place = page_down(first) == page_down(first + sizeof(Stub)) ? first : page_up(first);
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
  for (int tries = 0; tries < PLACES_TO_TRY && place - first < window; tries++) {
    if (!failed(sys(SYS_mmap, page_down(place), PAGE_SIZE, PROT_READ | PROT_WRITE, flags, -1))) return place;
    place = page_down(place) + PAGE_SIZE;
  }
  return 0;
}

static void install_trampoline(Trampoline *trampoline, u64 pc, u64 length) {
  bool is_fixed_code = program_protection(pc) == (PROT_READ | PROT_EXEC) && region_at(pc)->end >= pc + MAX_INSTRUCTION;
  if (!is_fixed_code || sites_read_original(trampoline->code, pc, MAX_INSTRUCTION) < MAX_INSTRUCTION ||
      memcmp(trampoline->code, (const void *)pc, max(length, JUMP_LENGTH)) != 0)
    return;
  for (const Trampoline *other = trampolines; other < trampolines + MAX_TRAMPOLINES; other++)
    if (other->pc && overlaps(other->pc, JUMP_LENGTH, pc, pc + JUMP_LENGTH)) return;
  Jump jump = *(const Jump *)trampoline->code;
  if (length >= JUMP_LENGTH) jump.distance = FAR_AWAY << 24;
  u64 stub = place_stub(pc, &jump, min(length, JUMP_LENGTH - 1) - 1);
  if (!stub) return;
  *(Stub *)stub = (Stub){
      .save_rax = {{0x48, 0xa3}, (u64)&saved_rax},
      .load_trampoline = {{0x48, 0xb8}, (u64)trampoline},
      .save_trampoline = {{0x48, 0xa3}, (u64)&current},
      .load_entry = {{0x48, 0xb8}, (u64)trampoline_entry},
      .jump = {0xff, 0xe0},
  };
  must(sys(SYS_mprotect, page_down(stub), PAGE_SIZE, PROT_READ | PROT_EXEC), "protect code again");
  jump = (Jump){OPCODE_JUMP, (int32_t)(stub - pc - JUMP_LENGTH)};
  code_write(pc, (const u8 *)&jump, min(length, JUMP_LENGTH));
  trampoline->pc = pc;
  trampoline->length = length;
  trampoline->stub = stub;
  trampoline->misses = 0;
  count++;
}

void trampolines_note_fault(u64 pc, u64 length) {
  faults[pc % FAULT_COUNTERS]++;
  if (faults[pc % FAULT_COUNTERS] % FAULTS_BEFORE_TRAMPOLINE) return;
  Trampoline *trampoline = trampolines;
  while (trampoline < trampolines + MAX_TRAMPOLINES && trampoline->pc) trampoline++;
  if (trampoline < trampolines + MAX_TRAMPOLINES) install_trampoline(trampoline, pc, length);
}

static bool store_without_fault(u64 address, const void *bytes, u64 size) {
  if (!watch_protects(address)) {
    current->misses++;
    return poke(address, bytes, size);
  }
  current->misses = 0;
  return watch_ignores(address, bytes, size) && aliases_write(address, bytes, size);
}

/* Called by trampoline_entry. `r` has only the general registers, and rax and the pc are not right yet. */
NORETURN void trampoline_handler(Registers *r) {
  r->rax = saved_rax;
  r->rip = current->pc;
  bool is_worthwhile = current->misses <= MAX_MISSES && lookahead_pay_for_trampoline();
  if (!is_worthwhile || !emulate_code(r, current->code, store_without_fault)) remove_trampoline(current);
  load_registers(r);
}
