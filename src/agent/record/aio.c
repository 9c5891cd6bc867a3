/*
 * Kernel AIO, without the kernel's, which would fill buffers and a ring at any moment. io_submit does each read or
 * write at once, as Linux itself does for most files, and the agent keeps the events until they are asked for.
 *
 * The id of a context is the address of its ring, where libaio looks for a magic number before it trusts the ring. So
 * here it is the address of a page of zeros.
 */
#include <linux/aio_abi.h>
#include <linux/futex.h>
#include <linux/magic.h>
#include <sys/statfs.h>
#include <sys/uio.h>
#include <time.h>

#include "common/nested.h"
#include "record/emulated.h"
#include "record/signals.h"

#define MAX_CONTEXTS 1024
/* The default of fs.aio-max-nr. */
#define MAX_EVENTS 65536
#define NANOSECONDS 1000000000L

typedef struct Completion {
  struct io_event event;
  int eventfd;
  struct Completion *next;
} Completion;

typedef struct {
  u64 count;
  Completion *first, *last;
} Queue;

typedef struct {
  u64 id;
  u32 process; /* A forked child inherits no context. */
  u32 changes; /* A futex. */
  Queue events;
} AioContext;

static AioContext contexts[MAX_CONTEXTS];
static Completion completions[MAX_EVENTS], *free_completions;
static u32 contexts_used, completions_used;

static Completion *new_completion(void) {
  Completion *completion = free_completions;
  if (completion) free_completions = completion->next;
  return completion ? completion : completions_used < MAX_EVENTS ? completions + completions_used++ : NULL;
}

static void free_completion(Completion *completion) {
  completion->next = free_completions;
  free_completions = completion;
}

static void append(Queue *queue, Completion *completion) {
  *(queue->count++ ? &queue->last->next : &queue->first) = completion;
  queue->last = completion;
}

static Completion *take_first(Queue *queue) {
  Completion *first = queue->first;
  queue->first = first->next;
  queue->count--;
  return first;
}

static void drop_events(AioContext *context) {
  while (context->events.count) free_completion(take_first(&context->events));
}

static void wake_waiters(AioContext *context) {
  context->changes++;
  if (thread_count > 1) sys(SYS_futex, &context->changes, FUTEX_WAKE_PRIVATE, INT32_MAX);
}

static AioContext *find(u64 id) {
  for (AioContext *context = contexts; id && context < contexts + contexts_used; context++)
    if (context->id == id && context->process == sys(SYS_getpid)) return context;
  return NULL;
}

static Call looked_up(Call call) {
  call.entry = syscall_lookup(&call);
  return call;
}

static void unmap_ring(u64 id) {
  Call unmap = looked_up((Call){SYS_munmap, {id, PAGE_SIZE}, NULL});
  memory_call(&unmap);
}

static i64 set_up(u32 size, u64 place) {
  u64 id;
  if (!peek(&id, place, sizeof id)) return -EFAULT;
  if (id || !size) return -EINVAL;
  u32 process = (u32)sys(SYS_getpid);
  AioContext *context = contexts;
  while (context < contexts + contexts_used && context->id && context->process == process) context++;
  if (size > MAX_EVENTS || context == contexts + MAX_CONTEXTS) return -EAGAIN;
  Call map = looked_up((Call){SYS_mmap, {0, PAGE_SIZE, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1UL}, NULL});
  i64 ring = memory_call(&map);
  if (failed(ring)) return ring;
  if (!poke(place, &ring, sizeof ring)) {
    unmap_ring((u64)ring);
    return -EFAULT;
  }
  if (context == contexts + contexts_used) contexts_used++;
  drop_events(context);
  context->id = (u64)ring;
  context->process = process;
  return 0;
}

static i64 destroy(AioContext *context) {
  unmap_ring(context->id);
  context->id = 0;
  drop_events(context);
  wake_waiters(context);
  return 0;
}

/* What the kernel finds wrong before it starts a request. */
static i64 check_request(const struct iocb *request) {
  struct statfs system = {0};
  i64 mode = sys(SYS_fcntl, request->aio_fildes, F_GETFL);
  if (request->aio_reserved2 || (i64)request->aio_nbytes < 0) return -EINVAL;
  if (failed(mode) || mode & O_PATH) return -EBADF;
  if (request->aio_flags & IOCB_FLAG_RESFD) {
    if (failed(sys(SYS_fstatfs, request->aio_resfd, &system))) return -EBADF;
    if (system.f_type != ANON_INODE_FS_MAGIC) return -EINVAL;
  }
  switch (request->aio_lio_opcode) {
  case IOCB_CMD_PREAD:
  case IOCB_CMD_PREADV:
    return (mode & O_ACCMODE) == O_WRONLY ? -EBADF : request->aio_offset < 0 ? -EINVAL : 0;
  case IOCB_CMD_PWRITE:
  case IOCB_CMD_PWRITEV:
    return (mode & O_ACCMODE) == O_RDONLY ? -EBADF : request->aio_offset < 0 ? -EINVAL : 0;
  case IOCB_CMD_FSYNC:
  case IOCB_CMD_FDSYNC:
    return request->aio_buf || request->aio_offset || request->aio_nbytes || request->aio_rw_flags ? -EINVAL : 0;
  default:
    return -EINVAL;
  }
}

/* `part` is room for a vector of one buffer. A pipe or socket has no offset. */
static Call equivalent_call(const struct iocb *request, struct iovec *part, bool is_stream) {
  u32 opcode = request->aio_lio_opcode;
  if (opcode == IOCB_CMD_FSYNC || opcode == IOCB_CMD_FDSYNC)
    return looked_up((Call){opcode == IOCB_CMD_FSYNC ? SYS_fsync : SYS_fdatasync, {request->aio_fildes}, NULL});
  bool has_vector = opcode == IOCB_CMD_PREADV || opcode == IOCB_CMD_PWRITEV;
  *part = (struct iovec){(void *)request->aio_buf, request->aio_nbytes};
  u64 vector = has_vector ? request->aio_buf : (u64)part, count = has_vector ? request->aio_nbytes : 1;
  u64 offset = is_stream ? -1UL : (u64)request->aio_offset;
  return looked_up((Call){
      .number = opcode == IOCB_CMD_PREAD || opcode == IOCB_CMD_PREADV ? SYS_preadv2 : SYS_pwritev2,
      .arguments = {request->aio_fildes, vector, count, offset, 0, (u32)request->aio_rw_flags},
  });
}

/*
 * Other threads may run during a request only if the call has not written anything yet, as that is not in the log. So
 * a later request that might wait for one of them ends the call, and the program submits it again.
 */
static i64 carry_out(const Call *call, u64 place, bool is_first, Completion *completion) {
  struct iocb request;
  struct iovec part;
  if (!peek(&request, place, sizeof request)) return -EFAULT;
  /* Linux has had this only since 4.18, and programs ask. It cannot be finished at once. */
  if (request.aio_lio_opcode == IOCB_CMD_POLL) return refuse_call(call, IOCB_CMD_POLL, EINVAL);
  i64 result = check_request(&request);
  if (failed(result)) return result;
  bool is_stream = sys(SYS_lseek, request.aio_fildes, 0, SEEK_CUR) == -ESPIPE, is_logged = !log_is_cut();
  if (is_stream && !is_first) return -EAGAIN;

  Call plain = equivalent_call(&request, &part, is_stream);
  const u64 *a = plain.arguments;
  if (is_logged) mapped_file_will_change(&plain);
  result = is_first ? make_call(&plain) : sys(plain.number, a[0], a[1], a[2], a[3], a[4], a[5]);
  if (is_logged) mapped_file_changed(&plain, result);
  if (is_logged) channels_log(&plain, result, NULL);
  parallel_lock();
  if (result == RESULT_RESTART || result == -EINTR || result == RESULT_UNCAPTURED) return result;
  poke(place + offsetof(struct iocb, aio_key), &(u32){0}, sizeof(u32));
  completion->event = (struct io_event){.data = request.aio_data, .obj = place, .res = result};
  completion->eventfd = request.aio_flags & IOCB_FLAG_RESFD ? (int)request.aio_resfd : -1;
  return 0;
}

/* Comes last, as a parallel thread that learns of a request may reuse its buffer before that is in the log. */
static void publish(AioContext *context, Queue *finished) {
  while (finished->count) {
    Completion *completion = take_first(finished);
    if (completion->eventfd >= 0) sys(SYS_write, completion->eventfd, &(u64){1}, sizeof(u64));
    if (context) append(&context->events, completion);
    else free_completion(completion);
  }
  if (context) wake_waiters(context);
}

static i64 submit(const Call *call) {
  Queue finished = {0};
  i64 result = (i64)call->arguments[1] < 0 ? -EINVAL : 0;
  while (!failed(result) && finished.count < call->arguments[1]) {
    u64 place = VALUE_AT(u64, call->arguments[2] + finished.count * sizeof place);
    Completion *completion = new_completion();
    result = completion ? carry_out(call, place, !finished.count, completion) : -EAGAIN;
    if (!failed(result)) append(&finished, completion);
    else if (completion) free_completion(completion);
  }
  i64 count = (i64)finished.count;
  publish(find(call->arguments[0]), &finished);
  return count ? count : signals_restart_or_eintr(result);
}

static struct timespec deadline_after(struct timespec timeout) {
  struct timespec now = {0};
  sys(SYS_clock_gettime, CLOCK_MONOTONIC, &now);
  u64 nanoseconds = (u64)now.tv_nsec + (u64)timeout.tv_nsec;
  u64 seconds = timeout.tv_sec < 0 ? 0 : (u64)now.tv_sec + min((u64)timeout.tv_sec, UINT32_MAX);
  return (struct timespec){(time_t)(seconds + nanoseconds / NANOSECONDS), (long)(nanoseconds % NANOSECONDS)};
}

/* Returns whether a signal has ended the wait, or the agent's timer. */
static bool wait_for_events(AioContext *context, u64 wanted, const struct timespec *deadline) {
  for (u64 id = context->id; context->id == id && context->events.count < wanted;) {
    u64 changes = (u64)&context->changes;
    Call wait = looked_up((Call){
        .number = SYS_futex,
        .arguments = {changes, FUTEX_WAIT_BITSET_PRIVATE, context->changes, (u64)deadline, 0, FUTEX_BITSET_MATCH_ANY},
    });
    i64 result = make_call(&wait);
    if (failed(result) && result != -EAGAIN) return result != -ETIMEDOUT;
  }
  return false;
}

static i64 get_events(AioContext *context, const Call *call) {
  i64 wanted = (i64)call->arguments[1], room = (i64)call->arguments[2], count = 0;
  struct timespec timeout = {0}, deadline;
  if (call->arguments[4] && !peek(&timeout, call->arguments[4], sizeof timeout)) return -EFAULT;
  if (wanted < 0 || wanted > room) return -EINVAL;
  bool may_wait = !call->arguments[4] || timeout.tv_sec || timeout.tv_nsec;
  bool waits = may_wait && context->events.count < (u64)wanted;
  if (waits) deadline = deadline_after(timeout);
  bool is_interrupted = waits && wait_for_events(context, (u64)wanted, call->arguments[4] ? &deadline : NULL);
  if (context->id != call->arguments[0]) return -EINVAL;
  if (is_interrupted && !signals_held()) return RESULT_RESTART;
  for (; count < room && context->events.count; count++) {
    u64 place = call->arguments[3] + (u64)count * sizeof(struct io_event);
    if (!poke(place, &context->events.first->event, sizeof(struct io_event))) return count ? count : -EFAULT;
    free_completion(take_first(&context->events));
  }
  return !count && is_interrupted ? -EINTR : count;
}

/* A signal that arrives under the call's mask is delivered under it, even if the call has events to return. */
static i64 get_events_with_mask(AioContext *context, const Call *call) {
  struct {
    u64 address, size;
  } indirect = {0};
  u64 mask;
  if (call->arguments[5] && !peek(&indirect, call->arguments[5], sizeof indirect)) return -EFAULT;
  if (!indirect.address) return get_events(context, call);
  if (indirect.size != sizeof mask) return -EINVAL;
  if (!peek(&mask, indirect.address, sizeof mask)) return -EFAULT;
  if (signals_held()) return RESULT_RESTART;
  ThreadSignals *signals = thread_signals();
  signals->temporary_mask = mask & ~(SIGNAL_BIT(SIGKILL) | SIGNAL_BIT(SIGSTOP));
  signals->in_temporary_mask = true;
  set_real_mask(mask & ~TRAP_SIGNALS);
  i64 result = signals_pending_traps() & ~mask ? -EINTR : get_events(context, call);
  set_real_mask(signals_real_mask());
  signals->in_temporary_mask = result == -EINTR || signals_held();
  return result;
}

i64 aio_call(const Call *call) {
  if (call->number == SYS_io_setup) return set_up((u32)call->arguments[0], call->arguments[1]);
  AioContext *context = find(call->arguments[0]);
  if (!context) return -EINVAL;
  switch (call->number) {
  case SYS_io_destroy:
    return destroy(context);
  case SYS_io_submit:
    return submit(call);
  case SYS_io_getevents:
    return get_events(context, call);
  case SYS_io_pgetevents:
    return get_events_with_mask(context, call);
  default: /* io_cancel: every request has finished. */
    return -EINVAL;
  }
}
