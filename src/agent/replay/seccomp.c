/*
 * The program's calls never reach the kernel, but a program that has run off its log could jump anywhere, also into
 * the agent's own code. So the kernel is told to refuse whatever the agent itself does not need. That leaves no way
 * to make a socket, to open a file for writing, or to signal another process.
 */
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/prctl.h>
#include <linux/seccomp.h>

#include "common/pagemap.h"
#include "common/vsyscalls.h"
#include "replay/replay.h"

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define UNLESS(value, skip) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, skip)
#define ACCEPT BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)
#define REFUSE BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM)

#define ALLOW(call) UNLESS(SYS_##call, 1), ACCEPT
#define ALLOW_IF(call, argument, value) UNLESS(SYS_##call, 4), LOAD(args[argument]), UNLESS(value, 1), ACCEPT, REFUSE

static const struct sock_filter rules[] = {
    LOAD(arch),
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, AUDIT_ARCH_X86_64, 1, 0),
    REFUSE,
    TRAP_VSYSCALLS,
    LOAD(nr),
    ALLOW(rt_sigreturn),
    ALLOW(poll),
    ALLOW(read),
    ALLOW(writev),
    ALLOW(mprotect),
    ALLOW(mmap),
    ALLOW(munmap),
    ALLOW(mremap),
    ALLOW(madvise),
    ALLOW(mincore),
    ALLOW(arch_prctl),
    ALLOW(pread64),
    ALLOW(lseek),
    ALLOW(close),
    ALLOW(pipe),
    ALLOW(dup2),
    ALLOW(fork),
    ALLOW(wait4),
    ALLOW(sigaltstack),
    ALLOW(rt_sigprocmask),
    ALLOW(getpid),
    ALLOW(setitimer),
    ALLOW(exit_group),
    ALLOW_IF(ioctl, 1, PAGEMAP_SCAN_REQUEST),
    ALLOW_IF(open, 1, O_RDONLY),
    ALLOW_IF(openat, 2, O_RDONLY),
    ALLOW_IF(prctl, 0, PR_SET_SYSCALL_USER_DISPATCH),
    REFUSE,
};

void seccomp_install(void) {
  struct sock_fprog program = {COUNT(rules), (struct sock_filter *)rules};
  must(sys(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1), "give up privileges");
  must(sys(SYS_prctl, PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), "fence the replay with seccomp");
}
