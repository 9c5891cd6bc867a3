/* See vsyscalls.h. */
#include "common/vsyscalls.h"

#include <linux/prctl.h>

#define ENTRY_SPACING 1024

static const u32 numbers[] = {SYS_gettimeofday, SYS_time, SYS_getcpu};
/* syscall; ret. The rest is never run, and tells the stub from whatever else a program may have mapped there. */
static const u8 stub[] = {0x0f, 0x05, 0xc3, 'v', 's', 'y', 's', 'c', 'a', 'l', 'l'};

u64 vsyscalls_start(void) {
  static const struct sock_filter rules[] = {TRAP_VSYSCALLS, BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  struct sock_fprog program = {COUNT(rules), (struct sock_filter *)rules};
  memcpy((void *)VSYSCALL_STUB, stub, sizeof stub);
  if (sys(SYS_prctl, PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == -EACCES) {
    sys(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1);
    sys(SYS_prctl, PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program);
  }
  return sizeof stub;
}

static bool has_stub(void) {
  u8 found[sizeof stub];
  return peek(found, VSYSCALL_STUB, sizeof found) && memcmp(found, stub, sizeof stub) == 0;
}

bool vsyscalls_on_fault(int signal, const siginfo_t *info, Context *context) {
  Registers *r = &context->registers;
  /* At a trap the kernel has already returned to the caller. A kernel that has no such page gives SIGSEGV. */
  bool has_returned = signal == SIGSYS && info->si_code == SI_SECCOMP;
  if (!has_returned && signal != SIGSEGV) return false;
  u64 offset = (has_returned ? (u64)info->si_call_addr : r->rip) - VSYSCALL_PAGE;
  if (offset % ENTRY_SPACING || offset / ENTRY_SPACING >= COUNT(numbers)) return false;
  u32 number = numbers[offset / ENTRY_SPACING];
  if (has_stub()) {
    if (has_returned) r->rsp -= sizeof(u64);
    r->rip = VSYSCALL_STUB;
    r->rax = number;
    return true;
  }
  /* The filter was meant for another program, or the log is older than the stub. The call then escapes the log. */
  if (!has_returned || info->si_errno != VSYSCALL_TRAP_DATA) return false;
  r->rax = (u64)sys(number, r->rdi, r->rsi);
  return true;
}
