/*
 * Makes a call for the program. If it may block, the turn is given up meanwhile. The kernel must then not write to the
 * program's memory, as another thread is running there, and replay could not tell when the bytes arrived. So the call's
 * buffers are staged: the kernel gets scratch memory in their place, which is copied out once the thread has the turn
 * again.
 *
 * Mostly the result says how much there is to copy. Where it may not, the call is staged exactly: each buffer has a
 * copy that faults where the buffer would, and what the kernel has changed in it is copied out.
 */
#include <sys/socket.h>
#include <sys/uio.h>

#include "record/outputs.h"
#include "record/threads.h"

#define SCRATCH_START page_up(sizeof(Thread))
/* Larger reads are cut short, which programs must expect of a pipe or socket. */
#define MAX_STAGED_DATA (THREAD_SLOT_SIZE / 2)
#define MAX_EXACT_DATA (MAX_STAGED_DATA / 4)

/* Memory that the kernel reads and writes. Only what it has changed is copied back. */
typedef struct StagedRange {
  u64 address, size;
  struct StagedRange *next;
  u8 *bytes;   /* For the kernel. */
  u8 before[]; /* As they were before the call. */
} StagedRange;

typedef struct {
  Call call;
  u64 used;
  StagedRange *ranges;
  bool too_large, is_exact, has_guards;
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

/* Memory that ends where a page begins which the kernel can neither read nor write. */
static u8 *reserve_before_guard(Staging *staging, u64 size) {
  u8 *room = reserve(staging, size + 2 * PAGE_SIZE);
  if (!room) return NULL;
  u64 guard = page_up((u64)room + size);
  staging->too_large |= failed(sys(SYS_mprotect, guard, PAGE_SIZE, PROT_NONE));
  staging->has_guards = true;
  return (u8 *)guard - size;
}

static void remove_guards(const Staging *staging) {
  if (staging->has_guards)
    sys(SYS_mprotect, (u8 *)this_thread() + SCRATCH_START, page_up(staging->used), PROT_READ | PROT_WRITE);
}

static u64 stage_copy(Staging *staging, u64 address, u64 size, bool has_guard) {
  StagedRange *range = reserve(staging, sizeof *range + size);
  u8 *bytes = has_guard ? reserve_before_guard(staging, size) : reserve(staging, size);
  if (staging->too_large) return address;
  *range = (StagedRange){address, size, staging->ranges, bytes};
  peek(range->before, address, size);
  memcpy(bytes, range->before, size);
  staging->ranges = range;
  return (u64)bytes;
}

/* A bad pointer is left as it is, for the kernel to refuse. */
static u64 stage_range(Staging *staging, u64 address, u64 size) {
  u64 writable = address ? writable_prefix(address, size) : 0;
  return writable ? stage_copy(staging, address, writable, writable < size) : address;
}

static u64 stage_data(Staging *staging, u64 address, u64 size) {
  return staging->is_exact ? stage_range(staging, address, size) : (u64)reserve(staging, size);
}

/* A vector that the kernel will refuse is left as it is. */
static void stage_each_part(Staging *staging, u64 *vector, u64 count) {
  struct iovec *parts = count <= UIO_MAXIOV ? reserve(staging, count * sizeof *parts) : NULL;
  if (!parts || !peek(parts, *vector, count * sizeof *parts)) return;
  for (const struct iovec *part = parts; part < parts + count; part++)
    if ((i64)part->iov_len < 0) return;
  u64 left = MAX_EXACT_DATA;
  for (struct iovec *part = parts; part < parts + count; left -= part++->iov_len) {
    part->iov_len = min(part->iov_len, left);
    part->iov_base = (void *)stage_range(staging, (u64)part->iov_base, part->iov_len);
  }
  *vector = (u64)parts;
}

/* Unless it is exact, one buffer takes the place of the program's many. */
static void stage_vector(Staging *staging, u64 *vector, u64 *count, u64 capacity) {
  if (staging->is_exact) {
    stage_each_part(staging, vector, *count);
    return;
  }
  struct iovec *part = reserve(staging, sizeof *part);
  if (part) *part = (struct iovec){reserve(staging, min(capacity, MAX_STAGED_DATA)), min(capacity, MAX_STAGED_DATA)};
  *vector = (u64)part;
  *count = 1;
}

static void stage_messages(Staging *staging, const Call *call) {
  u64 count = call_message_count(call);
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
    stage_vector(staging, (u64 *)&header->msg_iov, &header->msg_iovlen, call_transfer(call, 0, i).capacity);
  }
  memcpy(range->before, range->bytes, range->size); /* The new pointers are not the kernel's changes. */
}

/* With MSG_TRUNC, TCP counts bytes that it drops, and leaves the buffer alone. */
static bool may_discard(const Call *call) {
  u8 payload = call->entry->payload;
  if (call->entry->flow != FLOW_RECEIVE || payload == PAYLOAD_BUFFER || payload == PAYLOAD_VECTOR) return false;
  if (!(call->arguments[payload == PAYLOAD_MESSAGE ? 2 : 3] & MSG_TRUNC)) return false;
  int type = 0;
  sys(SYS_getsockopt, call->arguments[0], SOL_SOCKET, SO_TYPE, &type, &(socklen_t){sizeof type});
  return type == SOCK_STREAM;
}

static void stage_call(Staging *staging, const Call *call) {
  const Syscall *entry = call->entry;
  u64 *arguments = staging->call.arguments;
  staging->is_exact = !outputs_are_writable(call) || may_discard(call);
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
    stage_vector(staging, arguments + BUFFER_ARGUMENT, arguments + SIZE_ARGUMENT, call_transfer(call, 0, 0).capacity);
  } else if (entry->flow == FLOW_RECEIVE) {
    arguments[SIZE_ARGUMENT] = min(arguments[SIZE_ARGUMENT], staging->is_exact ? MAX_EXACT_DATA : MAX_STAGED_DATA);
    arguments[BUFFER_ARGUMENT] = stage_data(staging, arguments[BUFFER_ARGUMENT], arguments[SIZE_ARGUMENT]);
  }
}

static void scatter(u64 address, u64 size, void *source) {
  poke(address, *(u8 **)source, size);
  *(u8 **)source += size;
}

static void copy_changes(const StagedRange *range) {
  if (memcmp(range->bytes, range->before, range->size) == 0) return;
  for (u64 start = 0, end; start < range->size; start = end + 1) {
    for (end = start; end < range->size && range->bytes[end] != range->before[end];) end++;
    if (end > start) poke(range->address + start, range->bytes + start, end - start);
  }
}

static void copy_out(const Staging *staging, const Call *call, i64 result) {
  const Syscall *entry = call->entry;
  for (const StagedRange *range = staging->ranges; range; range = range->next) copy_changes(range);
  if (staging->is_exact) return;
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
  return entry->blocks && !on_file && !mapped_file_is_changing();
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
  i64 result = RESULT_UNCAPTURED;
  if (!staging.too_large) {
    result = futex_is_wait(call) ? futex_wait(&staging.call) : call_without_turn(&staging.call);
    if (!this_thread()->has_turn) turn_acquire();
    log_begin_exit();
    copy_out(&staging, call, result);
  }
  remove_guards(&staging);
  return result;
}

/* In the upper half of a pointer, these bits make an address that no program has. */
#define INVALID_POINTER_BITS 0xa5c30000U

static void invalidate_pointers(const StagedRange *range) {
  for (u64 offset = 0; offset + sizeof(u64) <= range->size; offset += sizeof(u32)) {
    u32 halves[2];
    memcpy(halves, range->before + offset, sizeof halves);
    if (!is_mapped_address((u64)halves[1] << 32 | halves[0])) continue;
    memcpy(range->bytes + offset + sizeof(u32), &(u32){halves[1] | INVALID_POINTER_BITS}, sizeof(u32));
  }
}

/* Those that the kernel has not overwritten. */
static void restore_pointers(const StagedRange *range) {
  for (u64 offset = sizeof(u32); offset + sizeof(u32) <= range->size; offset += sizeof(u32)) {
    u32 before, after;
    memcpy(&before, range->before + offset, sizeof before);
    memcpy(&after, range->bytes + offset, sizeof after);
    if (before <= USER_SPACE_END >> 32 && after == (before | INVALID_POINTER_BITS))
      memcpy(range->bytes + offset, &before, sizeof before);
  }
}

i64 make_confined_call(const Call *call, u8 pointer, u64 size) {
  Staging staging = {.call = *call};
  staging.call.arguments[pointer] = stage_copy(&staging, call->arguments[pointer], size, true);
  i64 result = RESULT_UNCAPTURED;
  if (!staging.too_large) {
    invalidate_pointers(staging.ranges);
    result = make_call(&staging.call);
    restore_pointers(staging.ranges);
  }
  if (result != RESULT_UNCAPTURED && result != -EFAULT) copy_changes(staging.ranges);
  remove_guards(&staging);
  return result;
}
