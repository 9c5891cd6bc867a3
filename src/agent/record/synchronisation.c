/*
 * Logs what is needed to tell which process has woken which, beyond the messages of channels.c.
 *
 * The debugger follows each process's descriptors, locks and signals from the logged arguments and results
 * (src/recording/wake-calls.ts). Those do not show which file a descriptor refers to, nor the memory that a call only
 * reads, so these are logged here. Reads, waits and the usual writes log nothing.
 */
#include <asm/termbits.h>
#include <linux/magic.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <linux/unix_diag.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <sys/epoll.h>
#include <sys/statfs.h>
#include <sys/ioctl.h>
#include <sys/sem.h>
#include <sys/stat.h>

#include "record/channels.h"
#include "record/text.h"

#define STANDARD_STREAMS 3
/* The values of a larger set of semaphores are not logged. */
#define MAX_SEMAPHORES 1024

static bool has_logged_process, has_record_locks;

#define LOG(chunk) log_chunk(CHUNK_SYNCHRONISATION, &(chunk), sizeof(chunk), NULL, 0)

void synchronisation_restart(void) { has_logged_process = has_record_locks = false; }

void synchronisation_log_value(u64 value) {
  ValueChunk chunk = {.kind = SYNCHRONISATION_VALUE, .value = value};
  LOG(chunk);
}

static void log_value_at(u64 address, u64 size) {
  u64 value = 0;
  if (peek(&value, address, size)) synchronisation_log_value(value);
}

static u64 namespace_of(const char *link) {
  struct stat status = {0};
  sys(SYS_newfstatat, proc_fd, link, &status, 0);
  return status.st_ino;
}

static void log_process(void) {
  parallel_lock(); /* That keeps proc_fd in its place. */
  ProcessChunk chunk = {.kind = SYNCHRONISATION_PROCESS,
                        .group = (u32)sys(SYS_getpgrp),
                        .pid_namespace = namespace_of("thread-self/ns/pid"),
                        .ipc_namespace = namespace_of("thread-self/ns/ipc")};
  LOG(chunk);
}

/* All eventfds have one inode. Their ids differ, and are only in /proc. */
static bool find_eventfd_id(int fd, u64 *id) {
  static const char label[] = "eventfd-id:";
  char path[sizeof "thread-self/fdinfo/2147483647"] = {0}, text[256] = {0};
  append_decimal(append_text(path, "thread-self/fdinfo/"), (u32)fd);
  parallel_lock();
  i64 file = sys(SYS_openat, proc_fd, path, O_RDONLY | O_CLOEXEC);
  if (failed(file)) return false;
  i64 size = sys(SYS_read, file, text, sizeof text - 1);
  sys(SYS_close, file);
  for (const char *at = text; at + strlen(label) < text + size; at++) {
    if (memcmp(at, label, strlen(label)) != 0) continue;
    for (at += strlen(label); *at == ' ';) at++;
    *id = parse_decimal(&at);
    return true;
  }
  return false;
}

static void log_descriptor(int fd, bool is_passed) {
  const Descriptor *descriptor = channels_examine(fd);
  if (!descriptor) return;
  DescriptorChunk chunk = {.kind = SYNCHRONISATION_DESCRIPTOR,
                           .fd = (u32)fd,
                           .device = descriptor->device,
                           .inode = descriptor->inode,
                           .type = descriptor->file_type,
                           .access = O_RDWR,
                           .is_passed = is_passed,
                           .closes_on_exec = is_passed && sys(SYS_fcntl, fd, F_GETFD) == FD_CLOEXEC};
  if (descriptor->is_anonymous && find_eventfd_id(fd, &chunk.inode)) chunk.type = FILE_TYPE_EVENTFD;
  if (chunk.type == FILE_TYPE_PIPE) {
    i64 capacity = sys(SYS_fcntl, fd, F_GETPIPE_SZ);
    if (failed(capacity)) return; /* It was opened with O_PATH. */
    struct statfs system = {0};
    sys(SYS_fstatfs, fd, &system);
    chunk.is_unnamed = system.f_type == PIPEFS_MAGIC;
    chunk.capacity = (u32)capacity;
    chunk.access = sys(SYS_fcntl, fd, F_GETFL) & O_ACCMODE;
  }
  LOG(chunk);
}

void synchronisation_log_descriptor(int fd) { log_descriptor(fd, false); }

static void log_if_pipe_or_pty(int fd) {
  const Descriptor *descriptor = channels_examine(fd);
  u8 type = descriptor ? descriptor->file_type : FILE_TYPE_OTHER;
  if (type == FILE_TYPE_PIPE || type == FILE_TYPE_PTY_MASTER || type == FILE_TYPE_PTY_SLAVE) log_descriptor(fd, false);
}

/* Closing any descriptor of a file releases the process's record locks on it. */
void synchronisation_will_close(int fd) {
  if (has_record_locks && channels_file(fd)) log_descriptor(fd, false);
}

static void log_passed_descriptors(u64 address, u64 size, void *unused) {
  (void)unused;
  int fd;
  for (u64 at = 0; at + sizeof fd <= size && peek(&fd, address + at, sizeof fd); at += sizeof fd)
    log_descriptor(fd, true);
}

void synchronisation_log_passed(const Transfer *transfer) {
  channels_visit_control(transfer->header, SOL_SOCKET, SCM_RIGHTS, log_passed_descriptors, NULL);
}

static void count_newlines(u64 address, u64 size, void *count) {
  for (u64 i = 0; i < size; i++) *(u64 *)count += ((const char *)address)[i] == '\n';
}

/* The master reads what the slave writes and the echo of what it writes itself, mostly with CR LF for each LF. */
static void log_pty_output(int fd, bool is_master, const Transfer *transfer) {
  struct termios modes = {0};
  sys(SYS_ioctl, fd, TCGETS, &modes);
  u64 size = transfer->length;
  parallel_lock(); /* That keeps the buffer mapped. */
  if (modes.c_oflag & OPOST && modes.c_oflag & ONLCR) transfer_visit(transfer, count_newlines, &size);
  synchronisation_log_value(is_master && !(modes.c_lflag & ECHO) ? 0 : size);
}

static void copy_amount(u64 address, u64 size, void *amount) {
  if (size == sizeof(u64)) peek(amount, address, size);
}

void synchronisation_log_write(int fd, const Descriptor *descriptor, const Transfer *transfer) {
  if (!descriptor->is_anonymous) {
    log_pty_output(fd, descriptor->file_type == FILE_TYPE_PTY_MASTER, transfer);
    return;
  }
  u64 amount = 1;
  transfer_visit(transfer, copy_amount, &amount);
  if (amount != 1) synchronisation_log_value(amount);
}

/* A Unix client has no address. The kernel names its socket through sock_diag(7), if it was built with that. */
void synchronisation_log_peer(u64 inode) {
  static bool is_unavailable;
  struct {
    struct nlmsghdr header;
    struct unix_diag_req body;
  } request = {{.nlmsg_len = sizeof request, .nlmsg_type = SOCK_DIAG_BY_FAMILY, .nlmsg_flags = NLM_F_REQUEST},
               {.sdiag_family = AF_UNIX, .udiag_ino = (u32)inode, .udiag_show = UDIAG_SHOW_PEER,
                .udiag_cookie = {~0U, ~0U}}};
  struct {
    struct nlmsghdr header;
    struct unix_diag_msg body;
    struct nlattr attribute;
    u32 peer;
  } reply = {0};
  if (is_unavailable) return;
  parallel_lock(); /* So no fork inherits the socket. */
  i64 fd = sys(SYS_socket, AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_SOCK_DIAG);
  is_unavailable = failed(fd) && fd != -EMFILE;
  if (failed(fd)) return;
  sys(SYS_sendto, fd, &request, sizeof request);
  sys(SYS_recvfrom, fd, &reply, sizeof reply, MSG_DONTWAIT);
  sys(SYS_close, fd);
  if (reply.header.nlmsg_type != SOCK_DIAG_BY_FAMILY || reply.attribute.nla_type != UNIX_DIAG_PEER || !reply.peer)
    return;
  PeerChunk chunk = {.kind = SYNCHRONISATION_PEER, .inode = inode, .peer_inode = reply.peer};
  LOG(chunk);
}

static void log_record_lock(int fd, u32 command, u64 address) {
  struct flock lock;
  struct stat status = {0};
  bool is_of_process = command == F_SETLK || command == F_SETLKW;
  if (!(is_of_process || command == F_OFD_SETLK || command == F_OFD_SETLKW) || !peek(&lock, address, sizeof lock))
    return;
  has_record_locks |= is_of_process;
  if (lock.l_whence == SEEK_END) sys(SYS_fstat, fd, &status);
  i64 start = lock.l_start + (lock.l_whence == SEEK_CUR ? sys(SYS_lseek, fd, 0, SEEK_CUR) : status.st_size);
  LockChunk chunk = {.kind = SYNCHRONISATION_LOCK,
                     .type = (u32)lock.l_type,
                     .first = (u64)(lock.l_len < 0 ? start + lock.l_len : start),
                     .last = lock.l_len ? (u64)(lock.l_len < 0 ? start : start + lock.l_len) - 1 : INT64_MAX};
  log_descriptor(fd, false);
  LOG(chunk);
}

static void log_semaphore(u64 index, uint16_t action, i64 value) {
  SemaphoreChunk chunk = {
      .kind = SYNCHRONISATION_SEMAPHORE, .index = (uint16_t)index, .action = action, .value = value};
  LOG(chunk);
}

static void log_semaphore_operations(u64 address, u64 count) {
  struct sembuf each;
  for (u64 i = 0; i < count && peek(&each, address + i * sizeof each, sizeof each); i++)
    log_semaphore(each.sem_num, each.sem_flg & SEM_UNDO ? SEMAPHORE_ACTION_ADD_WITH_UNDO : SEMAPHORE_ACTION_ADD,
                  each.sem_op);
}

/* Logs the values at `address`, or with none those of a set that is still unused. */
static void log_semaphore_values(int id, u64 address) {
  uint16_t values[MAX_SEMAPHORES];
  struct semid_ds set = {0};
  if (failed(sys(SYS_semctl, id, 0, IPC_STAT, &set)) || set.sem_nsems > MAX_SEMAPHORES) return;
  bool is_known = address ? peek(values, address, set.sem_nsems * sizeof *values)
                          : !failed(sys(SYS_semctl, id, 0, GETALL, values)) &&
                                !failed(sys(SYS_semctl, id, 0, IPC_STAT, &set)) && !set.sem_otime;
  for (u64 i = 0; is_known && i < set.sem_nsems; i++)
    log_semaphore(i, address ? SEMAPHORE_ACTION_SET : SEMAPHORE_ACTION_UNUSED, values[i]);
}

static void log_pipe(u64 address) {
  int fds[2];
  if (!peek(fds, address, sizeof fds)) return;
  log_descriptor(fds[0], false);
  log_descriptor(fds[1], false);
}

static bool is_option(const u64 *arguments, int level, int name) {
  return (int)arguments[1] == level && (int)arguments[2] == name;
}

static void log_success(const Call *call, int result) {
  const u64 *a = call->arguments;
  switch (call->number) {
  case SYS_open:
  case SYS_openat:
  case SYS_openat2:
  case SYS_creat:
    return log_if_pipe_or_pty(result);
  case SYS_ioctl:
    if ((u32)a[1] == TIOCGPTPEER) log_descriptor(result, false);
    return;
  case SYS_pipe:
  case SYS_pipe2:
    return log_pipe(a[0]);
  case SYS_eventfd:
  case SYS_eventfd2:
  case SYS_mq_open:
    return log_descriptor(result, false);
  case SYS_pidfd_getfd:
    return log_descriptor(result, true);
  case SYS_flock:
    return log_descriptor((int)a[0], false);
  case SYS_fcntl:
    return log_record_lock((int)a[0], (u32)a[1], a[2]);
  case SYS_epoll_ctl:
    if ((int)a[1] != EPOLL_CTL_DEL) log_value_at(a[3] + offsetof(struct epoll_event, data), sizeof(u64));
    return;
  case SYS_signalfd:
  case SYS_signalfd4:
    return log_value_at(a[1], sizeof(u64));
  case SYS_setsockopt:
    if (is_option(a, SOL_SOCKET, SO_OOBINLINE) || is_option(a, SOL_UDP, UDP_CORK)) log_value_at(a[3], sizeof(int));
    return;
  case SYS_semget:
    return log_semaphore_values(result, 0);
  case SYS_semop:
  case SYS_semtimedop:
    return log_semaphore_operations(a[1], (u32)a[2]);
  case SYS_semctl:
    if ((int)a[2] == SETVAL) log_semaphore(a[1], SEMAPHORE_ACTION_SET, (int)a[3]);
    if ((int)a[2] == SETALL) log_semaphore_values((int)a[0], a[3]);
    return;
  case SYS_unshare:
  case SYS_setns:
    return log_process();
  }
}

void synchronisation_log(const Call *call, i64 result) {
  if (!has_logged_process) {
    has_logged_process = true;
    log_process();
    /* A reader waits for the end of a pipe even if nothing is ever written to it. */
    for (int fd = 0; fd < STANDARD_STREAMS; fd++) log_if_pipe_or_pty(fd);
  }
  if (!failed(result)) log_success(call, (int)result);
}
