/* Installs, runs and enforces the program's seccomp filters. See filters.h. */
#include "record/filters.h"

#include <linux/audit.h>
#include <linux/prctl.h>

#include "record/signals.h"

#define IP_HIGH_HALF (offsetof(struct seccomp_data, instruction_pointer) + sizeof(u32))

static const struct sock_filter preamble[] = {
    BPF_STMT(BPF_LD | BPF_W | BPF_ABS, IP_HIGH_HALF),
    BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, AGENT_BASE >> 32, 0, 1),
    BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    BPF_STMT(BPF_LD | BPF_IMM, 0),
};

/* Each thread has a list, with the newest first. As in the kernel, threads share the older part. */
typedef struct Filter {
  const struct Filter *previous;
  u64 length;
  struct sock_filter preamble[COUNT(preamble)], program[];
} Filter;

/* In place of a list. No thread or process can be made in strict mode, so the kernel need not know of it. */
static const Filter strict_mode;
static u64 arena_used;
int filters_fd;

static u64 size_of(u64 length) { return sizeof(Filter) + length * sizeof(struct sock_filter); }
static Filter *next_filter(void) { return (Filter *)((u8 *)arena_address(ARENA_FILTERS) + arena_used); }

static void push_next_filter(void) {
  Filter *filter = next_filter();
  filter->previous = this_thread()->filter;
  arena_used += size_of(filter->length);
  this_thread()->filter = filter;
}

static i64 add_filter(const Call *call, u32 flags, u64 address) {
  struct sock_fprog given;
  bool is_plausible = peek(&given, address, sizeof given) && given.len && given.len <= BPF_MAXINSNS &&
                      readable_prefix((u64)given.filter, given.len * sizeof *given.filter) ==
                          given.len * sizeof *given.filter;
  if (!is_plausible) return sys(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, address); /* For the right error. */
  /* The kernel never sees the program's own calls, so it would have nothing to tell a listener. */
  if (flags & SECCOMP_FILTER_FLAG_NEW_LISTENER) return refuse_call(call, SECCOMP_SET_MODE_FILTER, EINVAL);
  if (given.len + COUNT(preamble) > BPF_MAXINSNS) return refuse_call(call, SECCOMP_SET_MODE_FILTER, ENOMEM);
  if (!arena_try_to_grow(ARENA_FILTERS, arena_used + size_of(given.len))) return -ENOMEM;

  Filter *filter = next_filter();
  filter->length = given.len;
  memcpy(filter->preamble, preamble, sizeof preamble);
  if (!peek(filter->program, (u64)given.filter, given.len * sizeof *given.filter)) return -EFAULT;
  struct sock_fprog whole = {(unsigned short)(COUNT(preamble) + given.len), filter->preamble};
  i64 result = sys(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &whole);
  if (result != 0) return result;
  push_next_filter();
  if (flags & SECCOMP_FILTER_FLAG_TSYNC) threads_share_filter();
  return 0;
}

static i64 enter_strict_mode(void) {
  if (sys(SYS_prctl, PR_GET_SECCOMP) != SECCOMP_MODE_DISABLED) return -EINVAL;
  this_thread()->filter = &strict_mode;
  return 0;
}

i64 filters_call(const Call *call) {
  const u64 *a = call->arguments;
  if (call->number == SYS_prctl)
    return a[1] == SECCOMP_MODE_FILTER   ? add_filter(call, 0, a[2])
           : a[1] == SECCOMP_MODE_STRICT ? enter_strict_mode()
                                         : -EINVAL;
  if ((u32)a[0] == SECCOMP_SET_MODE_FILTER) return add_filter(call, (u32)a[1], a[2]);
  return (u32)a[1] || a[2] ? -EINVAL : enter_strict_mode();
}

static bool strict_mode_allows(const struct seccomp_data *data) {
  return data->arch == AUDIT_ARCH_X86_64 &&
         (data->nr == SYS_read || data->nr == SYS_write || data->nr == SYS_exit || data->nr == SYS_rt_sigreturn);
}

u32 filters_judge(const Context *context, const siginfo_t *info) {
  const Filter *filter = this_thread()->filter;
  if (!filter) return SECCOMP_RET_ALLOW;
  const Registers *r = &context->registers;
  struct seccomp_data data = {(int)r->rax, info->si_arch, r->rip, {r->rdi, r->rsi, r->rdx, r->r10, r->r8, r->r9}};
  if (info->si_arch != AUDIT_ARCH_X86_64)
    memcpy(data.args, (u64[]){(u32)r->rbx, (u32)r->rcx, (u32)r->rdx, (u32)r->rsi, (u32)r->rdi, (u32)r->rbp},
           sizeof data.args);
  if (filter == &strict_mode) return strict_mode_allows(&data) ? SECCOMP_RET_ALLOW : SECCOMP_RET_KILL_THREAD;
  u32 verdict = SECCOMP_RET_ALLOW;
  for (; filter; filter = filter->previous) {
    u32 returned = bpf_run(filter->program, &data);
    if ((int)verdict_action(returned) < (int)verdict_action(verdict)) verdict = returned;
  }
  return verdict;
}

/* A SIGSYS that is blocked or ignored kills, and so does one that `is_fatal`. */
static void force_signal(u32 verdict, const Call *call, Context *context, u32 architecture, bool is_fatal) {
  if (is_fatal || !(handled_signals & ~thread_signals()->mask & SIGNAL_BIT(SIGSYS))) {
    signals_set_action(SIGSYS, (Action){0});
    thread_signals()->mask &= ~SIGNAL_BIT(SIGSYS);
  }
  siginfo_t info = {.si_signo = SIGSYS, .si_code = SI_SECCOMP, .si_errno = verdict & SECCOMP_RET_DATA};
  info.si_call_addr = (void *)context->registers.rip;
  info.si_syscall = (int)call->number;
  info.si_arch = architecture;
  signals_arrived(&info, context);
}

static i64 raise_or_kill(u32 verdict, const Call *call, Context *context, u32 architecture) {
  if (verdict_action(verdict) == SECCOMP_RET_KILL_THREAD && thread_count > 1) threads_kill(call, context);
  if (this_thread()->filter == &strict_mode) {
    log_ending(ENDING_SIGNALLED, SIGKILL);
    sys(SYS_kill, sys(SYS_getpid), SIGKILL);
  }
  force_signal(verdict, call, context, architecture, verdict_action(verdict) != SECCOMP_RET_TRAP);
  return -ENOSYS;
}

i64 filters_enforce(u32 verdict, const Call *call, Context *context, const siginfo_t *info) {
  u32 action = verdict_action(verdict);
  if (action == SECCOMP_RET_ERRNO) return -(i64)min(verdict & SECCOMP_RET_DATA, MAX_ERRNO);
  if (action == SECCOMP_RET_TRACE || action == SECCOMP_RET_USER_NOTIF) return -ENOSYS; /* Nobody listens. */
  parallel_lock();
  /* The handler must find the call in its context, so a signal that is already held goes first. */
  set_real_mask(~TRAP_SIGNALS);
  i64 result = signals_held() ? RESULT_RESTART : raise_or_kill(verdict, call, context, info->si_arch);
  set_real_mask(signals_real_mask());
  return result;
}

/* The log has ENOSYS, as the number could be taken for a count of bytes. The handler's frame is logged whole. */
void filters_finish_call(u32 verdict, const Call *call, Context *context, i64 result) {
  if (verdict_action(verdict) == SECCOMP_RET_TRAP && result != RESULT_RESTART) context->registers.rax = call->number;
}

void filters_deny_unlogged(u32 verdict, const Call *call, Context *context, const siginfo_t *info) {
  i64 result = filters_enforce(verdict, call, context, info);
  bool restarts = result == RESULT_RESTART && verdict_action(verdict) != SECCOMP_RET_ERRNO;
  if (restarts) context_finish_call(context, call, result);
  else context->registers.rax = (u64)result;
  filters_finish_call(verdict, call, context, result);
}

static bool write_oldest_first(int fd, const Filter *filter) {
  if (!filter) return true;
  i64 size = (i64)size_of(filter->length);
  return write_oldest_first(fd, filter->previous) && sys(SYS_write, fd, filter, size) == size;
}

/* A pipe, as a program with a filter may well have forbidden itself to write files. */
static int pipe_with_filters(void) {
  int ends[2];
  if (failed(sys(SYS_pipe2, ends, O_NONBLOCK | O_CLOEXEC))) return -1;
  u64 room = 0;
  for (const Filter *filter = this_thread()->filter; filter; filter = filter->previous)
    room += 2 * size_of(filter->length); /* A write that does not fit in the last page begins a new one. */
  if (room > (u64)sys(SYS_fcntl, ends[1], F_GETPIPE_SZ)) sys(SYS_fcntl, ends[1], F_SETPIPE_SZ, room);
  bool is_written = write_oldest_first(ends[1], this_thread()->filter);
  sys(SYS_close, ends[1]);
  i64 fd = is_written ? sys(SYS_fcntl, ends[0], F_DUPFD, CONTROL_FD + 1) : -1;
  sys(SYS_close, ends[0]);
  return (int)fd;
}

i64 filters_exec(const Call *call) {
  if (!this_thread()->filter || log_is_cut()) return exec_call(call);
  int fd = pipe_with_filters();
  if (fd < 0) return RESULT_UNCAPTURED;
  filters_fd = fd;
  i64 result = exec_call(call);
  filters_fd = 0;
  sys(SYS_close, fd);
  return result;
}

void filters_inherit(int fd) {
  if (!fd) return;
  for (;;) {
    arena_grow(ARENA_FILTERS, arena_used + size_of(BPF_MAXINSNS));
    Filter *filter = next_filter();
    if (sys(SYS_read, fd, filter, sizeof *filter) != sizeof *filter) break;
    must(sys(SYS_read, fd, filter->program, filter->length * sizeof *filter->program), "read the seccomp filters");
    push_next_filter();
  }
  sys(SYS_close, fd);
}
