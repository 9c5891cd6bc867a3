/*
 * Makes a call for the program. If it may block, the turn is given up meanwhile. The kernel must then not write to the
 * program's memory, as another thread is running there, and replay could not tell when the bytes arrived. So the call's
 * buffers are staged: the kernel gets scratch memory in their place, which is copied out once the thread has the turn
 * again.
 */
#include <sys/socket.h>

#include "record/threads.h"

#define MAX_MESSAGES 1024
#define SCRATCH_START page_up(sizeof(Thread))
/* Larger reads are cut short, which programs must expect of a pipe or socket. */
#define MAX_STAGED_DATA (THREAD_SLOT_SIZE / 2)

/* Memory that the kernel reads and writes. Only what it has changed is copied back. */
typedef struct StagedRange {
  u64 address, size;
  struct StagedRange *next;
  u8 bytes[]; /* `size` bytes for the kernel, and then a copy of them as they were before the call. */
} StagedRange;

typedef struct {
  Call call;
  u64 used;
  StagedRange *ranges;
  bool too_large;
} Staging;

static void *reserve(Staging *staging, u64 size) {
  Thread *thread = this_thread();
  u8 *base = (u8 *)thread + SCRATCH_START;
  u64 needed = page_up(staging->used + size);
  staging->too_large |= size > THREAD_SLOT_SIZE || SCRATCH_START + needed > THREAD_SLOT_SIZE;
  if (!staging->too_large && needed > thread->scratch_size) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE;
    staging->too_large = failed(
        sys(SYS_mmap, base + thread->scratch_size, needed - thread->scratch_size, PROT_READ | PROT_WRITE, flags, -1));
    if (!staging->too_large) thread->scratch_size = needed;
  }
  if (staging->too_large) return NULL;
  staging->used += align8(size);
  return base + staging->used - align8(size);
}

/* A bad pointer is left as it is, for the kernel to refuse. */
static u64 stage_range(Staging *staging, u64 address, u64 size) {
  size = address ? readable_prefix(address, size) : 0;
  StagedRange *range = size ? reserve(staging, sizeof *range + 2 * size) : NULL;
  if (!range) return address;
  *range = (StagedRange){address, size, staging->ranges};
  memcpy(range->bytes, (const void *)address, size);
  memcpy(range->bytes + size, (const void *)address, size);
  staging->ranges = range;
  return (u64)range->bytes;
}

static u64 stage_data(Staging *staging, u64 address, u64 size) {
  return size && !readable_prefix(address, 1) ? address : (u64)reserve(staging, size);
}

/* One buffer in place of the program's many. */
static struct iovec *stage_vector(Staging *staging, u64 capacity) {
  struct iovec *part = reserve(staging, sizeof *part);
  if (part) *part = (struct iovec){reserve(staging, min(capacity, MAX_STAGED_DATA)), min(capacity, MAX_STAGED_DATA)};
  return part;
}

static u64 message_count(const Call *call) {
  return call->entry->payload == PAYLOAD_MESSAGES ? min((u32)call->arguments[SIZE_ARGUMENT], MAX_MESSAGES) : 1;
}

static void stage_messages(Staging *staging, const Call *call) {
  u64 count = message_count(call);
  u64 size = call->entry->payload == PAYLOAD_MESSAGES ? count * sizeof(struct mmsghdr) : sizeof(struct msghdr);
  u64 user = call->arguments[BUFFER_ARGUMENT];
  struct mmsghdr *headers = (struct mmsghdr *)stage_range(staging, user, size);
  staging->call.arguments[BUFFER_ARGUMENT] = (u64)headers;
  if ((u64)headers == user || call->entry->flow != FLOW_RECEIVE) return;
  StagedRange *range = staging->ranges;
  for (u64 i = 0; i * sizeof *headers + sizeof(struct msghdr) <= range->size; i++) {
    struct msghdr *header = &headers[i].msg_hdr;
    header->msg_name = (void *)stage_range(staging, (u64)header->msg_name, header->msg_namelen);
    header->msg_control = (void *)stage_range(staging, (u64)header->msg_control, header->msg_controllen);
    header->msg_iov = stage_vector(staging, call_transfer(call, 0, i).capacity);
    header->msg_iovlen = 1;
  }
  memcpy(range->bytes + range->size, range->bytes, range->size); /* The new pointers are not the kernel's changes. */
}

static void stage_call(Staging *staging, const Call *call) {
  const Syscall *entry = call->entry;
  u64 *arguments = staging->call.arguments;
  for (const Effect *effect = entry->effects; effect < entry->effects + MAX_EFFECTS; effect++) {
    u64 address = call->arguments[effect->pointer];
    if (!effect->access || effect->access == READS || !address) continue;
    u64 size = effect_size(call, effect, INT32_MAX);
    arguments[effect->pointer] =
        effect->extent == PER_RESULT ? stage_data(staging, address, size) : stage_range(staging, address, size);
    if (effect->extent == SOCKLEN)
      arguments[effect->count] = stage_range(staging, arguments[effect->count], sizeof(socklen_t));
  }
  if (entry->payload == PAYLOAD_MESSAGES || (entry->payload == PAYLOAD_MESSAGE && entry->flow == FLOW_RECEIVE)) {
    stage_messages(staging, call);
  } else if (entry->flow == FLOW_RECEIVE && entry->payload == PAYLOAD_VECTOR) {
    arguments[BUFFER_ARGUMENT] = (u64)stage_vector(staging, call_transfer(call, 0, 0).capacity);
    arguments[SIZE_ARGUMENT] = 1;
  } else if (entry->flow == FLOW_RECEIVE) {
    arguments[SIZE_ARGUMENT] = min(arguments[SIZE_ARGUMENT], MAX_STAGED_DATA);
    arguments[BUFFER_ARGUMENT] = stage_data(staging, arguments[BUFFER_ARGUMENT], arguments[SIZE_ARGUMENT]);
  }
}

static void scatter(u64 address, u64 size, void *source) {
  poke(address, *(u8 **)source, size);
  *(u8 **)source += size;
}

static void copy_out(const Staging *staging, const Call *call, i64 result) {
  const Syscall *entry = call->entry;
  for (const StagedRange *range = staging->ranges; range; range = range->next)
    for (u64 i = 0; i < range->size; i++)
      if (range->bytes[i] != range->bytes[range->size + i]) poke(range->address + i, range->bytes + i, 1);
  for (const Effect *effect = entry->effects; effect < entry->effects + MAX_EFFECTS && !failed(result); effect++)
    if (effect->access == WRITES && effect->extent == PER_RESULT)
      poke(call->arguments[effect->pointer], (const void *)staging->call.arguments[effect->pointer],
           effect_size(call, effect, result));
  for (u64 i = 0; entry->flow == FLOW_RECEIVE && i < call_transfer_count(call, result); i++) {
    Transfer staged = call_transfer(&staging->call, result, i), transfer = call_transfer(call, result, i);
    u8 *source = staged.vector_count ? ((const struct iovec *)staged.buffer)->iov_base : (u8 *)staged.buffer;
    transfer.capacity = min(transfer.capacity, staged.capacity);
    transfer_visit(&transfer, scatter, &source);
  }
}

static bool lingers(int fd) {
  struct linger linger = {0};
  socklen_t size = sizeof linger;
  sys(SYS_getsockopt, fd, SOL_SOCKET, SO_LINGER, &linger, &size);
  return linger.l_onoff && linger.l_linger;
}

/* A process that stopped while it held the turn would stop all that share memory with it too. */
static bool stops_itself(const Call *call) {
  u32 target = (u32)call->arguments[0], signal = (u32)call->arguments[call->number == SYS_tgkill ? 2 : 1];
  return signal >= SIGSTOP && signal <= SIGTTOU && target == sys(SYS_getpid);
}

static bool may_block(const Call *call) {
  const Syscall *entry = call->entry;
  if (call->number == SYS_close) return lingers((int)call->arguments[0]);
  if (call->number == SYS_kill || call->number == SYS_tgkill) return stops_itself(call);
  bool on_file = entry->payload != PAYLOAD_NONE && channels_file((int)call->arguments[entry->fd]);
  return entry->blocks && !on_file;
}

/* Replay makes no promise about when parallel threads see what the kernel writes, so nothing is staged. */
static i64 make_parallel_call(const Call *call) {
  bool releases_turn = this_thread()->has_turn && may_block(call);
  if (releases_turn) turn_release();
  i64 result = interruptible_syscall(call->number, call->arguments);
  if (releases_turn) turn_acquire();
  return result;
}

/* A thread that has used up its quantum would take the turn during even the shortest call, and keep it for another. */
static bool is_worth_keeping_turn(const Call *call) {
  if (!turn_is_wanted_patiently() || call->entry->payload == PAYLOAD_NONE) return false;
  i64 flags = sys(SYS_fcntl, call->arguments[call->entry->fd], F_GETFL);
  return !failed(flags) && flags & O_NONBLOCK;
}

i64 call_without_turn(const Call *call) {
  u64 start = clock_now();
  turn_release();
  i64 result = interruptible_syscall(call->number, call->arguments);
  turn_note_sleep(clock_now() - start);
  return result;
}

i64 make_call(const Call *call) {
  if (is_parallel) return make_parallel_call(call);
  if (turn_is_shared() && futex_may_wake_starved(call)) return futex_wake_and_hand_over(call);
  if (!turn_is_shared() || !may_block(call) || is_worth_keeping_turn(call))
    return interruptible_syscall(call->number, call->arguments);
  Staging staging = {.call = *call};
  stage_call(&staging, call);
  if (staging.too_large) return RESULT_UNCAPTURED;
  i64 result = futex_is_wait(call) ? futex_wait(&staging.call) : call_without_turn(&staging.call);
  if (!this_thread()->has_turn) turn_acquire();
  log_begin_exit();
  copy_out(&staging, call, result);
  return result;
}
