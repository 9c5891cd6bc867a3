/*
 * Spares a scout the faults of writes to the neighbours of watched bytes.
 *
 * An instruction that keeps faulting is replaced by a jump to the agent, which emulates it and writes through a second
 * mapping of the page. The instruction may be shorter than a jump. Then the bytes after it stay as they are, and are
 * also the high bytes of the jump's distance, so the stub has to go where those point. Whatever is in the least
 * unusual takes the detour away again, and the instruction runs and faults as before.
 *
 * Only a scout can afford this: nobody looks into it, it is never forked, and it may die at any time.
 */
#include "common/regions.h"
#include "common/sites.h"
#include "replay/decode.h"

#define MAX_DETOURS 64
#define FAULT_COUNTERS 256
#define FAULTS_BEFORE_DETOUR 3
/* An instruction that mostly writes elsewhere is better off without. */
#define MAX_MISSES 200
#define PLACES_TO_TRY 16
/* As the highest byte of a distance that is free to choose, this leads well away from the code and its heap. */
#define FAR_AWAY 0x40

typedef struct __attribute__((packed)) {
  u8 opcode[2];
  u64 operand;
} Movabs;

/* Saves rax, notes which detour this is, and jumps to detour_entry. */
typedef struct __attribute__((packed)) {
  Movabs save_rax, load_detour, save_detour, load_entry;
  u8 jump[2];
} Stub;

typedef struct {
  u64 pc, length, stub, misses;
  u8 code[MAX_INSTRUCTION];
} Detour;

void detour_entry(void);
static u64 saved_rax;
static Detour trampolines[MAX_DETOURS], *taken;
static u8 faults[FAULT_COUNTERS];

static void remove_detour(Detour *detour) {
  u64 pc = detour->pc;
  detour->pc = 0;
  code_write(pc, detour->code, min(detour->length, JUMP_LENGTH));
  sys(SYS_munmap, page_down(detour->stub), PAGE_SIZE);
}

void detours_vacate(u64 start, u64 end) {
  for (Detour *detour = trampolines; detour < trampolines + MAX_DETOURS && before_code_change; detour++)
    if (detour->pc && (meets(detour->pc, max(detour->length, JUMP_LENGTH), start, end) || meets(page_down(detour->stub), PAGE_SIZE, start, end)))
      remove_detour(detour);
}

/* Maps a page for the stub where a jump can lead whose lowest `free_bytes` are ours to choose. */
static u64 place_stub(u64 pc, const Jump *fixed, u64 free_bytes) {
  u64 window = 1UL << 8 * free_bytes, first = pc + JUMP_LENGTH + (u64)(fixed->distance & -(i64)window);
  u64 place = page_down(first) == page_down(first + sizeof(Stub)) ? first : page_up(first);
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
  for (int tries = PLACES_TO_TRY; tries-- && place - first < window; place = page_down(place) + PAGE_SIZE)
    if (!failed(sys(SYS_mmap, page_down(place), PAGE_SIZE, PROT_READ | PROT_WRITE, flags, -1))) return place;
  return 0;
}

static void make_detour(Detour *detour, u64 pc, u64 length) {
  bool is_fixed_code = program_protection(pc) == (PROT_READ | PROT_EXEC) && region_at(pc)->end >= pc + MAX_INSTRUCTION;
  if (!is_fixed_code || sites_read_original(detour->code, pc, MAX_INSTRUCTION) < MAX_INSTRUCTION ||
      memcmp(detour->code, (const void *)pc, max(length, JUMP_LENGTH)) != 0)
    return;
  for (const Detour *other = trampolines; other < trampolines + MAX_DETOURS; other++)
    if (other->pc && meets(other->pc, JUMP_LENGTH, pc, pc + JUMP_LENGTH)) return;
  Jump jump = *(const Jump *)detour->code;
  if (length >= JUMP_LENGTH) jump.distance = FAR_AWAY << 24;
  u64 stub = place_stub(pc, &jump, min(length, JUMP_LENGTH - 1) - 1);
  if (!stub) return;
  *(Stub *)stub = (Stub){{{0x48, 0xa3}, (u64)&saved_rax}, {{0x48, 0xb8}, (u64)detour}, {{0x48, 0xa3}, (u64)&taken},
                         {{0x48, 0xb8}, (u64)detour_entry}, {0xff, 0xe0}};
  must(sys(SYS_mprotect, page_down(stub), PAGE_SIZE, PROT_READ | PROT_EXEC), "protect code again");
  jump = (Jump){OPCODE_JUMP, (int32_t)(stub - pc - JUMP_LENGTH)};
  code_write(pc, (const u8 *)&jump, min(length, JUMP_LENGTH));
  detour->pc = pc, detour->length = length, detour->stub = stub, detour->misses = 0;
  before_code_change = detours_vacate;
}

void detours_note_fault(u64 pc, u64 length) {
  if (++faults[pc % FAULT_COUNTERS] % FAULTS_BEFORE_DETOUR) return;
  Detour *detour = trampolines;
  while (detour < trampolines + MAX_DETOURS && detour->pc) detour++;
  if (detour < trampolines + MAX_DETOURS) make_detour(detour, pc, length);
}

static bool store_unseen(u64 address, const void *bytes, u64 size) {
  taken->misses = watch_guards(address) ? 0 : taken->misses + 1;
  return taken->misses ? poke(address, bytes, size) : watch_ignores(address, bytes, size) && aliases_write(address, bytes, size);
}

/* Only the general registers are there, and rax and the pc are not right yet. */
NORETURN void detour_arrived(Registers *r) {
  r->rax = saved_rax;
  r->rip = taken->pc;
  if (taken->misses > MAX_MISSES || !scout_can_afford(1) || !emulate_code(r, taken->code, store_unseen)) remove_detour(taken);
  load_registers(r);
}
