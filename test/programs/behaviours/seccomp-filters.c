#include "../test.h"

#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))
#define RETURN(verdict) BPF_STMT(BPF_RET | BPF_K, verdict)
#define ON(call, verdict) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_##call, 0, 1), RETURN(verdict)
#define ALLOW SECCOMP_RET_ALLOW
#define FAIL(error) (SECCOMP_RET_ERRNO | (error))
#define PROGRAM(...) \
  &(struct sock_fprog) { sizeof(struct sock_filter[]){__VA_ARGS__} / 8, (struct sock_filter[]){__VA_ARGS__} }
#define INSTALL(flags, ...) syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, PROGRAM(LOAD(nr), __VA_ARGS__))
#define FAILS(error, ...) (syscall(__VA_ARGS__) == -1 && errno == (error))

static int in_child(void (*run)(void)) {
  pid_t child = fork();
  if (child) return reap(child);
  run();
  syscall(SYS_exit, 0);
  abort();
}

static void is_inherited(void) { CHECK(FAILS(EDOM, SYS_getppid)); }

static void gives_errors(void) {
  CHECK(FAILS(EFAULT, SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, NULL));
  CHECK(FAILS(EINVAL, SYS_seccomp, SECCOMP_SET_MODE_FILTER, 0, &(struct sock_fprog){0}));
  CHECK(INSTALL(0, LOAD(arch)) == -1 && errno == EINVAL && prctl(PR_GET_SECCOMP) >= 0);
  CHECK(syscall(SYS_seccomp, SECCOMP_GET_ACTION_AVAIL, 0, &(uint32_t){SECCOMP_RET_TRAP}) == 0);
  CHECK(INSTALL(0, ON(getppid, FAIL(E2BIG)), ON(mmap, FAIL(EPERM)), ON(getuid, SECCOMP_RET_LOG), RETURN(ALLOW)) == 0);
  CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
              PROGRAM(LOAD(nr), ON(getppid, FAIL(EDOM)), ON(rt_sigaction, FAIL(EACCES)), ON(unlink, FAIL(0)),
                      ON(getgid, SECCOMP_RET_TRACE), RETURN(ALLOW))) == 0);
  CHECK(prctl(PR_GET_SECCOMP) == SECCOMP_MODE_FILTER && prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == -1);
  CHECK(mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == MAP_FAILED && errno == EPERM);
  CHECK(signal(SIGUSR1, exit) == SIG_ERR && errno == EACCES && unlink("/nowhere") == 0);
  CHECK(FAILS(ENOSYS, SYS_getgid) && syscall(SYS_getuid) == geteuid());
  for (int i = 0; i < 100; i++) is_inherited();
  CHECK(in_child(is_inherited) == 0);
}

/* Returns ((first * 3 + 64 - second) / second ^ 5) << 2 >> 1 & 0xff | 0x100 as the error of getpgid. */
static void computes(void) {
#define ALU(operation, value) BPF_STMT(BPF_ALU | BPF_##operation | BPF_K, value)
#define ALU_X(operation) BPF_STMT(BPF_ALU | BPF_##operation | BPF_X, 0)
  CHECK(INSTALL(0, BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getpgid, 1, 0), RETURN(ALLOW), LOAD(args[1]),
                BPF_STMT(BPF_ST, 3), BPF_STMT(BPF_LDX | BPF_W | BPF_LEN, 0), LOAD(args[0]),
                BPF_JUMP(BPF_JMP | BPF_JGT | BPF_X, 0, 0, 1), RETURN(FAIL(1)),
                BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, 64, 0, 1), RETURN(FAIL(2)),
                BPF_JUMP(BPF_JMP | BPF_JSET | BPF_K, 32, 0, 1), RETURN(FAIL(3)), ALU(MUL, 3), ALU_X(ADD),
                BPF_STMT(BPF_LDX | BPF_MEM, 3), ALU_X(SUB), ALU_X(DIV), ALU(XOR, 5), ALU(LSH, 2), ALU(RSH, 1),
                BPF_STMT(BPF_JMP | BPF_JA, 1), ALU(NEG, 0), ALU(AND, 0xff), BPF_STMT(BPF_MISC | BPF_TAX, 0),
                BPF_STMT(BPF_LD | BPF_IMM, FAIL(0x100)), ALU_X(OR), BPF_STMT(BPF_RET | BPF_A, 0)) == 0);
  CHECK(FAILS(1, SYS_getpgid, 65, 1) && FAILS(2, SYS_getpgid, 64, 1) && FAILS(3, SYS_getpgid, 33, 1));
  for (int first = 0; first < 32; first += 5)
    CHECK(FAILS((((first * 3 + 64 - 7) / 7 ^ 5) << 2 >> 1 & 0xff) | 0x100, SYS_getpgid, first, 7));
  syscall(SYS_getpgid, 1, 0);
}

static void emulate(int signal, siginfo_t *info, void *context) {
  greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
  CHECK(signal == SIGSYS && info->si_code == 1 && info->si_errno == 77 && info->si_arch == AUDIT_ARCH_X86_64);
  CHECK(info->si_syscall == SYS_pwrite64 && registers[REG_RAX] == SYS_pwrite64);
  CHECK((greg_t)info->si_call_addr == registers[REG_RIP]);
  registers[REG_RAX] = registers[REG_RDX] + 1000;
}

static void do_nothing(int signal) { (void)signal; }

static void traps(void) {
  handle(SIGSYS, emulate, 0);
  signal(SIGALRM, do_nothing);
  CHECK(INSTALL(0, ON(pwrite64, SECCOMP_RET_TRAP | 77), RETURN(ALLOW)) == 0);
  CHECK(INSTALL(0, ON(pwrite64, FAIL(EIO)), RETURN(ALLOW)) == 0);
  alarm_in(200, 200);
  for (int i = 0; i < 300; i++) CHECK(pwrite(1, "not written", i % 9, 0) == 1000 + i % 9);
  alarm_in(0, 0);
}

static void traps_while_blocked(void) {
  traps();
  CHECK(syscall(SYS_rt_sigprocmask, SIG_BLOCK, &(uint64_t){~0UL}, NULL, 8) == 0);
  CHECK(pwrite(1, "", 0, 0) == 12345);
}

static void *is_killed(void *verdict) {
  CHECK(INSTALL(0, ON(getppid, (uint32_t)(uintptr_t)verdict), RETURN(ALLOW)) == 0);
  getppid();
  _exit(1);
}

static void kills_thread(void) {
  join(spawn(is_killed, (void *)SECCOMP_RET_KILL_THREAD));
  CHECK(getppid() > 0);
}

static void kills_process(void) {
  signal(SIGSYS, do_nothing);
  join(spawn(is_killed, (void *)SECCOMP_RET_KILL_PROCESS));
}

static pthread_barrier_t barrier;

static void *is_synchronised(void *unused) {
  pthread_barrier_wait(&barrier);
  is_inherited();
  return unused;
}

static void synchronises(void) {
  pthread_barrier_init(&barrier, NULL, 3);
  pthread_t before = spawn(is_synchronised, NULL);
  CHECK(INSTALL(SECCOMP_FILTER_FLAG_TSYNC, ON(getppid, FAIL(EDOM)), RETURN(ALLOW)) == 0);
  pthread_t after = spawn(is_synchronised, NULL);
  is_synchronised(NULL);
  join(before);
  join(after);
}

static void allows_little(void) {
  CHECK(INSTALL(0, ON(write, ALLOW), ON(exit, ALLOW), RETURN(SECCOMP_RET_KILL_PROCESS)) == 0);
  for (int i = 0; i < 50; i++) CHECK(write(1, ".", 1) == 1);
}

/* Strict mode is not to be had under a container's filter. */
static void is_strict(void) {
  if (prctl(PR_GET_SECCOMP) != 0) raise(SIGKILL);
  CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_STRICT) == 0 && write(1, "strict\n", 7) == 7);
  getppid();
}

int main(void) {
  CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
  CHECK(in_child(gives_errors) == 0);
  CHECK(in_child(computes) == -SIGSYS);
  CHECK(in_child(traps) == 0);
  CHECK(in_child(traps_while_blocked) == -SIGSYS);
  CHECK(in_child(kills_thread) == 0);
  CHECK(in_child(kills_process) == -SIGSYS);
  CHECK(in_child(synchronises) == 0);
  CHECK(in_child(allows_little) == 0);
  CHECK(in_child(is_strict) == -SIGKILL);
}
