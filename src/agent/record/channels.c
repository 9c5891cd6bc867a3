/*
 * Logs what message matching needs: which pipe or socket a call used, and what crossed it. Nothing is added
 * to the wire. A descriptor is described when it is first used, and again after it is bound or connected.
 */
#include "record/channels.h"

#include <linux/major.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>

#define PTMX_MINOR 2

static u64 descriptor_count;
/* Counts the changes of UDP_SEGMENT on any socket, as several descriptors may refer to one. */
static u32 segment_version = 1;

static u64 thread_bit(void) { return 1UL << (is_parallel ? thread_slot_number() % 64 : 0); }

void channels_forget(u64 first, u64 last) {
  Descriptor *all = arena_address(ARENA_CHANNELS);
  for (u64 fd = first; fd <= last && fd < descriptor_count; fd++) all[fd] = (Descriptor){0};
}

void channels_restart(void) {
  channels_forget(0, descriptor_count);
  synchronisation_restart();
}

static bool socket_option(int fd, int option, void *value, socklen_t size) {
  return !failed(sys(SYS_getsockopt, fd, SOL_SOCKET, option, value, &size));
}

static void examine_socket(int fd, Descriptor *descriptor) {
  int family = 0, type = 0;
  socket_option(fd, SO_DOMAIN, &family, sizeof family);
  socket_option(fd, SO_TYPE, &type, sizeof type);
  if (family != AF_INET && family != AF_INET6 && family != AF_UNIX) return;
  descriptor->file_type = FILE_TYPE_SOCKET;
  descriptor->family = (u8)family;
  if (type == SOCK_STREAM) descriptor->channel_type = CHANNEL_TYPE_STREAM;
  if (type == SOCK_DGRAM) descriptor->channel_type = CHANNEL_TYPE_DATAGRAM;
  if (type == SOCK_SEQPACKET) descriptor->channel_type = CHANNEL_TYPE_SEQUENCED;
}

/* Both ends of a pty go by its number. */
static void examine_device(int fd, u64 device, Descriptor *descriptor) {
  u32 major = device >> 8 & 0xfff, minor = (device & 0xff) | (device >> 12 & 0xfff00);
  bool is_master = major == TTYAUX_MAJOR && minor == PTMX_MINOR && !failed(sys(SYS_ioctl, fd, TIOCGPTN, &minor));
  if (!is_master && major != UNIX98_PTY_SLAVE_MAJOR) return;
  descriptor->file_type = is_master ? FILE_TYPE_PTY_MASTER : FILE_TYPE_PTY_SLAVE;
  descriptor->inode = minor;
}

static bool is_examined(int fd) {
  const Descriptor *descriptor = (Descriptor *)arena_address(ARENA_CHANNELS) + (u32)fd;
  return (u32)fd < __atomic_load_n(&descriptor_count, __ATOMIC_ACQUIRE) &&
         __atomic_load_n(&descriptor->examined, __ATOMIC_ACQUIRE);
}

Descriptor *channels_examine(int fd) {
  Descriptor *descriptor = (Descriptor *)arena_address(ARENA_CHANNELS) + (u32)fd;
  if (is_examined(fd)) return descriptor;
  parallel_lock();
  if (is_examined(fd)) return descriptor;
  struct stat status = {0};
  if (failed(sys(SYS_fstat, fd, &status))) return NULL;
  u64 count = max(descriptor_count, (u64)fd + 1);
  arena_grow(ARENA_CHANNELS, count * sizeof *descriptor);
  __atomic_store_n(&descriptor_count, count, __ATOMIC_RELEASE);
  *descriptor = (Descriptor){.device = status.st_dev, .inode = status.st_ino};
  descriptor->is_anonymous = !(status.st_mode & S_IFMT);
  if (S_ISREG(status.st_mode)) {
    descriptor->file_type = FILE_TYPE_REGULAR;
    descriptor->file = file_id(status.st_dev, status.st_ino);
  }
  if (S_ISFIFO(status.st_mode)) {
    descriptor->file_type = FILE_TYPE_PIPE;
    descriptor->channel_type = CHANNEL_TYPE_PIPE;
  }
  if (S_ISSOCK(status.st_mode)) examine_socket(fd, descriptor);
  if (S_ISCHR(status.st_mode)) examine_device(fd, status.st_rdev, descriptor);
  __atomic_store_n(&descriptor->examined, true, __ATOMIC_RELEASE);
  return descriptor;
}

u64 channels_file(int fd) {
  const Descriptor *descriptor = channels_examine(fd);
  return descriptor ? descriptor->file : 0;
}

static void describe(int fd, Descriptor *descriptor, u64 peer_inode) {
  ChannelChunk chunk = {.inode = descriptor->inode, .peer_inode = peer_inode, .type = descriptor->channel_type};
  struct sockaddr_storage addresses[2] = {0};
  socklen_t size = sizeof addresses[0];
  if (descriptor->channel_type != CHANNEL_TYPE_PIPE && !failed(sys(SYS_getsockname, fd, addresses, &size))) {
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
  if (descriptor->channel_type == CHANNEL_TYPE_PIPE) synchronisation_log_descriptor(fd);
  log_chunk(CHUNK_CHANNEL, &chunk, sizeof chunk, addresses, chunk.local_size + chunk.peer_size);
  descriptor->described |= thread_bit();
}

void channels_visit_control(u64 header, int level, int type, RangeVisitor visit, void *state) {
  struct msghdr message;
  struct cmsghdr each;
  if (!header || !peek(&message, header, sizeof message)) return;
  u64 control = (u64)message.msg_control, size = message.msg_controllen;
  for (u64 at = 0; at + sizeof each <= size && peek(&each, control + at, sizeof each); at += align8(each.cmsg_len)) {
    if (each.cmsg_len < sizeof each || each.cmsg_len > size - at) return;
    if (each.cmsg_level == level && each.cmsg_type == type)
      visit(control + at + sizeof each, each.cmsg_len - sizeof each, state);
  }
}

static void read_segment_size(u64 address, u64 size, void *state) {
  uint16_t value;
  if (size >= sizeof value && peek(&value, address, sizeof value)) *(u32 *)state = value;
}

/* The size of the datagrams that a UDP send was cut into (UDP_SEGMENT), or a receive joined from (UDP_GRO), or zero. */
static u32 segment_size(int fd, Descriptor *descriptor, u32 flow, const Transfer *transfer) {
  if (flow == FLOW_SEND && descriptor->segment_version != segment_version) {
    sys(SYS_getsockopt, fd, SOL_UDP, UDP_SEGMENT, &descriptor->segment_size, &(socklen_t){sizeof(u32)});
    descriptor->segment_version = segment_version;
  }
  u32 size = flow == FLOW_SEND ? descriptor->segment_size : 0;
  int type = flow == FLOW_SEND ? UDP_SEGMENT : UDP_GRO;
  channels_visit_control(transfer->header, SOL_UDP, type, read_segment_size, &size);
  return size;
}

typedef struct {
  TransferChunk chunk;
  const Transfer *transfer;
  u32 size;
} Segments;

static void log_transfer_chunk(const TransferChunk *chunk, const Transfer *transfer) {
  log_chunk(CHUNK_TRANSFER, chunk, sizeof *chunk, (const void *)transfer->address, transfer->address_size);
}

static void add_to_segments(u64 address, u64 size, void *state) {
  Segments *segments = state;
  TransferChunk *chunk = &segments->chunk;
  for (u64 part; size; address += part, size -= part) {
    if (chunk->length == segments->size) {
      log_transfer_chunk(chunk, segments->transfer);
      chunk->length = chunk->hash = 0;
    }
    part = min(size, segments->size - chunk->length);
    chunk->hash = crc32(chunk->hash, (const void *)address, part);
    chunk->length += (u32)part;
  }
}

/* Logs a transfer for each datagram that the call has moved. */
static void log_datagrams(int fd, Descriptor *descriptor, TransferChunk chunk, const Transfer *transfer,
                          const u32 *sent) {
  u32 size = descriptor->family == AF_UNIX ? 0 : segment_size(fd, descriptor, chunk.flow, transfer);
  bool has_segments = size && size < transfer->length && transfer->buffer;
  if (!sent || has_segments) parallel_lock(); /* That keeps the buffer mapped. */
  if (has_segments) {
    Segments segments = {{.inode = chunk.inode, .flow = chunk.flow}, transfer, size};
    transfer_visit(transfer, add_to_segments, &segments);
    segments.chunk.partial = chunk.partial;
    chunk = segments.chunk;
  } else {
    chunk.hash = sent ? *sent : transfer_hash(transfer, 0);
  }
  log_transfer_chunk(&chunk, transfer);
}

static void log_transfer(int fd, u32 flow, const Transfer *transfer, const u32 *sent) {
  Descriptor *descriptor = channels_examine(fd);
  if (!descriptor) return;
  bool is_pty = descriptor->file_type == FILE_TYPE_PTY_MASTER || descriptor->file_type == FILE_TYPE_PTY_SLAVE;
  if (flow == FLOW_SEND && (is_pty || descriptor->is_anonymous)) synchronisation_log_write(fd, descriptor, transfer);
  if (!descriptor->channel_type) return;
  if (!(descriptor->described & thread_bit()) || flow == FLOW_CONNECT || flow == FLOW_BIND) describe(fd, descriptor, 0);
  TransferChunk chunk = {.inode = descriptor->inode, .length = (u32)transfer->length, .flow = flow};
  chunk.partial = flow != FLOW_SEND && transfer->length >= transfer->capacity;
  if (descriptor->channel_type == CHANNEL_TYPE_DATAGRAM) log_datagrams(fd, descriptor, chunk, transfer, sent);
  else log_transfer_chunk(&chunk, transfer);
  if (descriptor->family != AF_UNIX) return;
  if (flow == FLOW_ACCEPT) synchronisation_log_peer(descriptor->inode);
  if (flow == FLOW_RECEIVE || flow == FLOW_PEEK) synchronisation_log_passed(transfer);
}

void channels_log_pair(const int *fds) {
  Descriptor *first = channels_examine(fds[0]), *second = channels_examine(fds[1]);
  if (!first || !second || !first->channel_type) return;
  describe(fds[0], first, second->inode);
  describe(fds[1], second, first->inode);
}

static u64 message_flags(const Call *call) {
  u8 payload = call->entry->payload;
  if (payload == PAYLOAD_MESSAGE) return call->arguments[2];
  return payload == PAYLOAD_ADDRESSED || payload == PAYLOAD_MESSAGES ? call->arguments[3] : 0;
}

void channels_log(const Call *call, i64 result, const u32 *sent) {
  u32 flow = call->entry->flow;
  int fd = (int)call->arguments[call->entry->fd];
  synchronisation_log(call, result);
  if (call->number == SYS_setsockopt && (int)call->arguments[1] == SOL_UDP && (int)call->arguments[2] == UDP_SEGMENT)
    __atomic_add_fetch(&segment_version, 1, __ATOMIC_RELAXED);
  if (flow == FLOW_NONE) return;
  if (flow == FLOW_ACCEPT && !failed(result)) log_transfer((int)result, flow, &(Transfer){0}, NULL);
  bool has_begun = !failed(result) || result == -EINPROGRESS;
  if ((flow == FLOW_CONNECT || flow == FLOW_BIND) && has_begun) log_transfer(fd, flow, &(Transfer){0}, NULL);
  if (flow == FLOW_SEND && message_flags(call) & MSG_FASTOPEN && has_begun)
    log_transfer(fd, FLOW_CONNECT, &(Transfer){0}, NULL);
  if (flow == FLOW_RECEIVE && message_flags(call) & MSG_PEEK) flow = FLOW_PEEK;
  for (u64 i = 0; i < call_transfer_count(call, result); i++) {
    Transfer transfer = call_transfer(call, result, i);
    if (call->number == SYS_splice) log_transfer((int)call->arguments[0], FLOW_RECEIVE, &transfer, NULL);
    log_transfer(fd, flow, &transfer, sent);
  }
}
