/* The kernel's heap follows the agent's image, so the program gets one that follows its own. */
#include <linux/prctl.h>

#include "record/record.h"
#include "record/text.h"

#define SPARE_HEAP (1UL << 30)

static u64 first_break, program_break;

void heap_start(u64 start) { first_break = program_break = start; }

i64 heap_move_break(u64 wanted) {
  u64 old = page_up(program_break), new = page_up(wanted);
  int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
  if (wanted < first_break || wanted > USER_SPACE_END) return (i64)program_break;
  if (new > old && failed(memory_map(old, new - old, PROT_READ | PROT_WRITE, flags, -1, 0))) return (i64)program_break;
  if (new < old) memory_unmap(new, old - new);
  program_break = wanted;
  return (i64)program_break;
}

/* `number` is as in proc_pid_stat(5). The second field is a name, which may hold spaces. */
static u64 field(const char *stat, int number) {
  const char *text = stat + strlen(stat);
  while (text > stat && *text != ')') text--;
  for (int reached = 2; reached < number && *text; text++) reached += *text == ' ';
  return parse_decimal(&text);
}

/* The one form of PR_SET_MM that needs no privilege sets all these at once. */
void heap_give_to_kernel(void) {
  char stat[PAGE_SIZE] = {0};
  i64 fd = sys(SYS_openat, proc_fd, "thread-self/stat", O_RDONLY | O_CLOEXEC);
  sys(SYS_read, fd, stat, sizeof stat - 1);
  sys(SYS_close, fd);
  struct prctl_mm_map map = {
      .start_code = field(stat, 26),
      .end_code = field(stat, 27),
      .start_data = first_break,
      .end_data = first_break,
      .start_brk = first_break,
      .brk = program_break,
      .start_stack = field(stat, 28),
      .arg_start = field(stat, 48),
      .arg_end = field(stat, 49),
      .env_start = field(stat, 50),
      .env_end = field(stat, 51),
      .exe_fd = (u32)-1,
  };
  if (!failed(sys(SYS_prctl, PR_SET_MM, PR_SET_MM_MAP, &map, sizeof map, 0))) return;
  /*
   * libc takes the kernel's break, which is higher than it has asked for, for a success. So the room behind the heap is
   * mapped. libc goes on from the kernel's break afterwards.
   */
  sys(SYS_mmap, page_up(program_break), SPARE_HEAP, PROT_READ | PROT_WRITE,
      MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE | MAP_NORESERVE, -1);
}
