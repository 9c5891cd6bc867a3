/*
 * Logs what message matching needs: which pipe or socket a call used, and what crossed it. Nothing is added
 * to the wire. A descriptor is described when it is first used, and again after it is bound or connected.
 */
#include <sys/socket.h>
#include <sys/stat.h>

#include "record/threads.h"

typedef struct {
  bool examined;
  u32 type;
  /*
   * Which threads have logged its description. Parallel threads each do, as another's may not have been committed yet.
   */
  u64 described;
  u64 inode, file;
} Descriptor;

static u64 descriptor_count;

static u64 thread_bit(void) { return 1UL << (is_parallel ? thread_slot_number() % 64 : 0); }

void channels_forget(u64 first, u64 last) {
  Descriptor *all = arena_address(ARENA_CHANNELS);
  for (u64 fd = first; fd <= last && fd < descriptor_count; fd++) all[fd] = (Descriptor){0};
}

void channels_restart(void) { channels_forget(0, descriptor_count); }

static bool socket_option(int fd, int option, void *value, socklen_t size) {
  return !failed(sys(SYS_getsockopt, fd, SOL_SOCKET, option, value, &size));
}

static u32 socket_type(int fd) {
  int family = 0, type = 0;
  socket_option(fd, SO_DOMAIN, &family, sizeof family);
  socket_option(fd, SO_TYPE, &type, sizeof type);
  if (family != AF_INET && family != AF_INET6 && family != AF_UNIX) return 0;
  if (type == SOCK_STREAM) return CHANNEL_TYPE_STREAM;
  return type == SOCK_DGRAM ? CHANNEL_TYPE_DATAGRAM : type == SOCK_SEQPACKET ? CHANNEL_TYPE_SEQUENCED : 0;
}

static bool is_examined(int fd) {
  const Descriptor *descriptor = (Descriptor *)arena_address(ARENA_CHANNELS) + (u32)fd;
  return (u32)fd < __atomic_load_n(&descriptor_count, __ATOMIC_ACQUIRE) &&
         __atomic_load_n(&descriptor->examined, __ATOMIC_ACQUIRE);
}

static Descriptor *examine(int fd) {
  Descriptor *descriptor = (Descriptor *)arena_address(ARENA_CHANNELS) + (u32)fd;
  if (is_examined(fd)) return descriptor;
  parallel_lock();
  if (is_examined(fd)) return descriptor;
  struct stat status = {0};
  if (failed(sys(SYS_fstat, fd, &status))) return NULL;
  u64 count = max(descriptor_count, (u64)fd + 1);
  arena_grow(ARENA_CHANNELS, count * sizeof *descriptor);
  __atomic_store_n(&descriptor_count, count, __ATOMIC_RELEASE);
  *descriptor = (Descriptor){.inode = status.st_ino};
  if (S_ISREG(status.st_mode)) descriptor->file = file_id(status.st_dev, status.st_ino);
  if (S_ISFIFO(status.st_mode)) descriptor->type = CHANNEL_TYPE_PIPE;
  if (S_ISSOCK(status.st_mode)) descriptor->type = socket_type(fd);
  __atomic_store_n(&descriptor->examined, true, __ATOMIC_RELEASE);
  return descriptor;
}

u64 channels_file(int fd) {
  const Descriptor *descriptor = examine(fd);
  return descriptor ? descriptor->file : 0;
}

static void describe(int fd, Descriptor *descriptor, u64 peer_inode) {
  ChannelChunk chunk = {.inode = descriptor->inode, .peer_inode = peer_inode, .type = descriptor->type};
  struct sockaddr_storage addresses[2] = {0};
  socklen_t size = sizeof addresses[0];
  if (descriptor->type != CHANNEL_TYPE_PIPE && !failed(sys(SYS_getsockname, fd, addresses, &size))) {
    chunk.local_size = size;
    u8 *peer = (u8 *)addresses + size;
    if (addresses[0].ss_family == AF_UNIX) {
      struct ucred credentials = {0};
      socket_option(fd, SO_PEERCRED, &credentials, sizeof credentials);
      chunk.peer_pid = (u32)credentials.pid;
      size = sizeof addresses[0];
      if (!failed(sys(SYS_getpeername, fd, peer, &size))) chunk.peer_size = size;
    } else if (socket_option(fd, SO_PEERNAME, peer, size)) { /* Unlike getpeername, this works in any TCP state. */
      chunk.peer_size = size;
    }
  }
  log_chunk(CHUNK_CHANNEL, &chunk, sizeof chunk, addresses, chunk.local_size + chunk.peer_size);
  descriptor->described |= thread_bit();
}

static void log_transfer(int fd, u32 flow, const Transfer *transfer, const u32 *sent) {
  Descriptor *descriptor = examine(fd);
  if (!descriptor || !descriptor->type) return;
  if (!(descriptor->described & thread_bit()) || flow == FLOW_CONNECT || flow == FLOW_BIND) describe(fd, descriptor, 0);
  TransferChunk chunk = {.inode = descriptor->inode, .length = (u32)transfer->length, .flow = flow};
  if (descriptor->type == CHANNEL_TYPE_DATAGRAM && !sent) parallel_lock(); /* That keeps the buffer mapped. */
  if (descriptor->type == CHANNEL_TYPE_DATAGRAM) chunk.hash = sent ? *sent : transfer_hash(transfer, 0);
  chunk.partial = flow != FLOW_SEND && transfer->length >= transfer->capacity;
  log_chunk(CHUNK_TRANSFER, &chunk, sizeof chunk, (const void *)transfer->address, transfer->address_size);
}

void channels_log_pair(const int *fds) {
  Descriptor *first = examine(fds[0]), *second = examine(fds[1]);
  if (!first || !second || !first->type) return;
  describe(fds[0], first, second->inode);
  describe(fds[1], second, first->inode);
}

static bool peeks(const Call *call) {
  u8 payload = call->entry->payload;
  u64 flags = payload == PAYLOAD_MESSAGE                                    ? call->arguments[2]
              : payload == PAYLOAD_ADDRESSED || payload == PAYLOAD_MESSAGES ? call->arguments[3]
                                                                            : 0;
  return flags & MSG_PEEK;
}

void channels_log(const Call *call, i64 result, const u32 *sent) {
  u32 flow = call->entry->flow;
  int fd = (int)call->arguments[call->entry->fd];
  if (flow == FLOW_ACCEPT && !failed(result)) log_transfer((int)result, flow, &(Transfer){0}, NULL);
  if ((flow == FLOW_CONNECT || flow == FLOW_BIND) && (result == 0 || result == -EINPROGRESS))
    log_transfer(fd, flow, &(Transfer){0}, NULL);
  if (flow == FLOW_RECEIVE && peeks(call)) flow = FLOW_PEEK;
  for (u64 i = 0; i < call_transfer_count(call, result); i++) {
    Transfer transfer = call_transfer(call, result, i);
    if (call->number == SYS_splice) log_transfer((int)call->arguments[0], FLOW_RECEIVE, &transfer, NULL);
    log_transfer(fd, flow, &transfer, sent);
  }
}
