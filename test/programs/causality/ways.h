/* The ways in which one process can wake another, for relay.c. Each is made of the steps before the table. */
#include "../test.h"

#include <linux/futex.h>
#include <mqueue.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>
#include <pty.h>
#include <semaphore.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/signalfd.h>

enum { TAKER, GIVER };

typedef struct {
  const char *name;
  /* `open` runs before the forks. `begin` runs in the giver before the taker is there. */
  void (*open)(void), (*give)(void), (*take)(void), (*begin)(void);
  enum { TAKER_FIRST, GIVER_FIRST, GIVER_IS_CHILD, TAKER_STOPS, TAKER_LEADS_GROUP } order;
  bool is_message;
  /* The giver does nothing more, or nothing that is free to come after the taker's next step. */
  bool is_final;
} Way;

static int ends[2], fd, port, queue, semaphores;
static pid_t giver, taker;
static char *program, queue_name[32];
static sigset_t signals;
/* That of the round's message. */
int number;

/* A test stops here and asks for the sender. */
__attribute__((noinline)) void got(int received) { CHECK(received == number); }

static void ignore(int signal) { (void)signal; }

static void prepare_ways(char *self) {
  program = self;
  sigemptyset(&signals);
  sigaddset(&signals, SIGUSR1);
  sigaddset(&signals, SIGRTMIN);
  sigprocmask(SIG_BLOCK, &signals, NULL);
  signal(SIGUSR1, ignore);
  signal(SIGPIPE, SIG_IGN);
  snprintf(queue_name, sizeof queue_name, "/friday-relay-%d", getpid());
  CHECK((queue = msgget(IPC_PRIVATE, 0600)) >= 0 && (semaphores = semget(IPC_PRIVATE, 2, 0600)) >= 0);
  CHECK(mkfifo("fifo", 0600) == 0);
}

static void remove_ways(void) {
  msgctl(queue, IPC_RMID, NULL);
  semctl(semaphores, 0, IPC_RMID);
}

/* Opening */

static void set(int socket, int level, int option, int value) {
  CHECK(setsockopt(socket, level, option, &value, sizeof value) == 0);
}

static void share(int shared) {
  CHECK(shared >= 0);
  ends[TAKER] = shared;
  ends[GIVER] = dup(shared);
}

static const struct sockaddr_un PATH = {AF_UNIX, "socket"};

static void bind_to_path(int type) {
  unlink(PATH.sun_path);
  ends[TAKER] = socket(AF_UNIX, type, 0);
  ends[GIVER] = socket(AF_UNIX, type, 0);
  CHECK(bind(ends[TAKER], (void *)&PATH, sizeof PATH) == 0);
}

static void connect_to_path(int socket) { CHECK(connect(socket, (void *)&PATH, sizeof PATH) == 0); }

static int connect_to_port(int socket) {
  struct sockaddr_in address = loopback(port);
  return connect(socket, (void *)&address, sizeof address);
}

static void bind_to_port(int type) {
  struct sockaddr_in address = loopback(port);
  ends[TAKER] = bound_socket(type, &address);
  ends[GIVER] = socket(AF_INET, type, 0);
}

static int accepted(int listener) {
  int socket = accept(listener, NULL, NULL);
  CHECK(socket >= 0 && close(listener) == 0);
  return socket;
}

static void a_pipe(void) { CHECK(pipe(ends) == 0); }
static void a_reversed_pipe(void) { a_pipe(), fd = ends[0], ends[0] = ends[1], ends[1] = fd; }
static void a_stream_pair(void) { CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0); }
static void a_sequenced_pair(void) { CHECK(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends) == 0); }
static void a_datagram_pair(void) { CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0); }
static void a_unix_listener(void) { bind_to_path(SOCK_STREAM), listen(ends[TAKER], 1); }
static void unix_datagrams(void) { bind_to_path(SOCK_DGRAM), connect_to_path(ends[GIVER]); }
static void a_listener(void) { bind_to_port(SOCK_STREAM), listen(ends[TAKER], 1); }
static void a_bound_socket(void) { bind_to_port(SOCK_STREAM), dup2(ends[TAKER], ends[GIVER]); }
static void tcp(void) { a_listener(), connect_to_port(ends[GIVER]), ends[TAKER] = accepted(ends[TAKER]); }
static void tcp_with_unread_data(void) { tcp(), send(ends[TAKER], "x", 1, 0); }
static void udp(void) { bind_to_port(SOCK_DGRAM), connect_to_port(ends[GIVER]); }
static void udp_that_joins(void) { udp(), set(ends[TAKER], SOL_UDP, UDP_GRO, 1); }
static void an_eventfd(void) { share(eventfd(0, 0)); }
static void a_semaphore_eventfd(void) { share(eventfd(1, EFD_SEMAPHORE)); }
static void a_semaphore_of_0(void) { CHECK(semctl(semaphores, 1, SETVAL, 0) == 0); }
static void a_semaphore_of_1(void) { CHECK(semctl(semaphores, 0, SETALL, (unsigned short[]){0, 1}) == 0); }
static void a_pty(void) { CHECK(openpty(ends + GIVER, ends + TAKER, NULL, NULL, NULL) == 0); }
static void a_reversed_pty(void) { CHECK(openpty(ends + TAKER, ends + GIVER, NULL, NULL, NULL) == 0); }

static void a_full_pipe(void) {
  static char page[4096];
  a_reversed_pipe();
  CHECK(fcntl(ends[TAKER], F_SETPIPE_SZ, sizeof page) > 0 && write(ends[TAKER], page, sizeof page) == sizeof page);
}

static void a_posix_queue(void) {
  share(mq_open(queue_name, O_RDWR | O_CREAT, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = sizeof number}));
  mq_unlink(queue_name);
}

static void a_blank_file(void) {
  unlink("memory");
  share(open("memory", O_RDWR | O_CREAT, 0600));
  CHECK(ftruncate(ends[TAKER], 4096) == 0);
}

/* Giving */

static void sends(void) { CHECK(write(fd, &number, sizeof number) == sizeof number); }
static void sends_too_much(void) { CHECK(write(fd, (int[]){number, -1}, 2 * sizeof number) == 2 * sizeof number); }
static void opens_fifo(void) { CHECK((fd = open("fifo", O_WRONLY)) >= 0); }
static void holds_fifo(void) { CHECK((fd = open("fifo", O_RDWR)) >= 0); }
static void sends_to_fifo(void) { opens_fifo(), sends_too_much(); }
static void connects(void) { CHECK(connect_to_port(fd) == 0); }
static void connects_and_sends(void) { connect_to_path(fd), sends(); }
static void listens(void) { CHECK(listen(fd, 8) == 0); }
static void sends_after_urgent(void) { send(fd, "!", 1, MSG_OOB), sends(); }
static void sends_in_parts(void) { send(fd, &number, 1, MSG_MORE), send(fd, (char *)&number + 1, 3, 0); }
static void sends_segments(void) { set(fd, SOL_UDP, UDP_SEGMENT, sizeof number), sends_too_much(); }
static void corks(void) { set(fd, SOL_UDP, UDP_CORK, 1), send(fd, &number, 1, 0), send(fd, (char *)&number + 1, 3, 0); }
static void uncorks(void) { set(fd, SOL_UDP, UDP_CORK, 0); }
static void queues(void) { CHECK(msgsnd(queue, (long[]){1, number}, sizeof number, 0) == 0); }
static void queues_posix(void) { CHECK(mq_send(fd, (char *)&number, sizeof number, 1) == 0); }
static void closes(void) { CHECK(close(fd) == 0); }
static void replaces(void) { CHECK(dup2(0, fd) == fd); }
static void closes_range(void) { CHECK(syscall(SYS_close_range, 3, ~0U, 0) == 0); }
static void execs(void) { fcntl(fd, F_SETFD, FD_CLOEXEC), execl(program, program, NULL); }
static void exits(void) { _exit(0); }
static void dies(void) { raise(SIGKILL); }
static void shuts_down(void) { CHECK(shutdown(fd, SHUT_WR) == 0); }
static void drains(void) { CHECK(read(fd, (char[4096]){0}, 4096) == 4096); }
static void kills(void) { CHECK(kill(taker, SIGUSR1) == 0); }
static void kills_thread(void) { CHECK(syscall(SYS_tkill, taker, SIGUSR1) == 0); }
static void kills_group(void) { CHECK(kill(-taker, SIGUSR1) == 0); }
static void kills_by_pidfd(void) { syscall(SYS_pidfd_send_signal, syscall(SYS_pidfd_open, taker, 0), SIGUSR1, 0, 0); }
static void queues_signal(void) { CHECK(sigqueue(taker, SIGRTMIN, (union sigval){0}) == 0); }
static void stops(void) { raise(SIGSTOP); }
static void continues(void) { CHECK(kill(taker, SIGCONT) == 0); }
static void posts(void) { CHECK(eventfd_write(fd, 1) == 0); }
static void posts_two(void) { CHECK(eventfd_write(fd, 2) == 0); }
static void types_line(void) { CHECK(write(fd, "a\n", 2) == 2); }

static void opens_fast(void) {
  struct sockaddr_in address = loopback(port);
  CHECK(sendto(fd, &number, sizeof number, MSG_FASTOPEN, (void *)&address, sizeof address) == sizeof number);
}

/* Locks and semaphores */

static void open_lock(void) { CHECK((fd = open("lock", O_RDWR | O_CREAT, 0600)) >= 0); }
static void set_lock(int command, short type, off_t start) {
  CHECK(fcntl(fd, command, &(struct flock){.l_type = type, .l_start = start, .l_len = 10}) == 0);
}

static void flocks(void) { open_lock(), flock(fd, LOCK_EX); }
static void flocks_shared(void) { open_lock(), flock(fd, LOCK_SH); }
static void unflocks(void) { CHECK(flock(fd, LOCK_UN) == 0); }
static void locks_record(void) { open_lock(), set_lock(F_SETLKW, F_WRLCK, 0); }
static void locks_next_record(void) { open_lock(), set_lock(F_SETLKW, F_RDLCK, 9); }
static void unlocks_record(void) { set_lock(F_SETLK, F_UNLCK, 0); }
static void closes_another(void) { open_lock(), closes(); }
static void locks_open_file(void) { open_lock(), set_lock(F_OFD_SETLKW, F_WRLCK, 0); }
static void downgrades(void) { set_lock(F_OFD_SETLK, F_RDLCK, 0); }

static void change(short amount, short flags) { CHECK(semop(semaphores, &(struct sembuf){1, amount, flags}, 1) == 0); }
static void ups(void) { change(1, 0); }
static void downs(void) { change(-1, 0); }
static void downs_with_undo(void) { change(-1, SEM_UNDO); }
static void awaits_zero(void) { change(0, 0); }

static void *mapped(void) { return mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0); }
static sem_t *semaphore;
static void makes_semaphore(void) { CHECK(sem_init(semaphore = mapped(), 1, 0) == 0); }
static void posts_semaphore(void) { CHECK(sem_post(semaphore) == 0); }
static void awaits_semaphore(void) { CHECK(sem_wait(mapped()) == 0); }

static void wakes_futex(void) {
  int *word = mapped();
  *word = 1;
  syscall(SYS_futex, word, FUTEX_WAKE, 1);
}

static void awaits_futex(void) {
  for (volatile int *word = mapped(); !*word;) syscall(SYS_futex, word, FUTEX_WAIT, 0, NULL);
}

/* Taking */

static void receive_with(int flags, size_t size) {
  int received[2];
  CHECK((flags ? recv(fd, received, size, flags) : read(fd, received, size)) >= (ssize_t)size);
  got(received[0]);
}

static void receives(void) { receive_with(0, sizeof number); }
static void receives_both(void) { receive_with(0, 2 * sizeof number); }
static void receives_truncated(void) { receive_with(MSG_TRUNC, sizeof number); }
static void peeks_and_receives(void) { recv(fd, &(char){0}, 1, MSG_PEEK), receives(); }
static void accepts(void) { fd = accepted(fd); }
static void accepts_and_receives(void) { accepts(), receives(); }
static void opens_fifo_to_read(void) { CHECK((fd = open("fifo", O_RDONLY)) >= 0); }
static void receives_from_fifo(void) { opens_fifo_to_read(), receives(); }
static void reads_to_end(void) { CHECK(read(fd, &(char){0}, 1) == 0); }
static void reads_fifo_to_end(void) { fd = open("fifo", O_RDONLY | O_NONBLOCK), fcntl(fd, F_SETFL, 0), reads_to_end(); }
static void reads_to_error(void) { CHECK(read(fd, &(char){0}, 1) < 0); }
static void reads_line(void) { CHECK(read(fd, (char[8]){0}, 8) > 0); }
static void writes_to_error(void) { while (write(fd, "x", 1) == 1) usleep(1000); }
static void writes(void) { CHECK(write(fd, "x", 1) == 1); }
static void poll_for(short events) { CHECK(poll(&(struct pollfd){fd, events, 0}, 1, -1) == 1); }
static void polls(void) { poll_for(POLLIN); }
static void polls_for_room(void) { poll_for(POLLOUT); }
static void polls_for_hangup(void) { poll_for(POLLRDHUP); }
static void polls_pidfd(void) { fd = syscall(SYS_pidfd_open, giver, 0), polls(); }
static void suspends(void) { sigsuspend(&(sigset_t){0}); }
static void waits_for_signal(void) { CHECK(sigwait(&signals, &(int){0}) == 0); }
static void waits_without_info(void) { CHECK(syscall(SYS_rt_sigtimedwait, &signals, NULL, NULL, 8) > 0); }
static void reads_signalfd(void) { CHECK(read(signalfd(-1, &signals, 0), &(struct signalfd_siginfo){0}, 128) == 128); }
static void polls_signalfd(void) { fd = signalfd(-1, &signals, 0), polls(); }
static void waits_for_stop(void) { CHECK(waitpid(giver, &(int){0}, WUNTRACED) == giver); }
static void takes(void) { CHECK(eventfd_read(fd, &(eventfd_t){0}) == 0); }
static void takes_twice(void) { takes(), takes(); }

static void retries_connect(void) {
  while (fd = socket(AF_INET, SOCK_STREAM, 0), connect_to_port(fd) < 0) closes(), usleep(1000);
}

static void dequeues(void) {
  long message[2] = {0};
  CHECK(msgrcv(queue, message, sizeof(long), 0, 0) == sizeof number);
  got(message[1]);
}

static void dequeues_posix(void) {
  int received;
  CHECK(mq_receive(fd, (char *)&received, sizeof received, NULL) == sizeof received);
  got(received);
}

static void selects(void) {
  fd_set set = {0};
  FD_SET(fd, &set);
  CHECK(select(fd + 1, &set, NULL, NULL, NULL) == 1);
}

static void epolls(void) {
  int epoll = epoll_create1(0);
  struct epoll_event event = {EPOLLIN | EPOLLET, {.u64 = 0xfedcba9876543210}};
  CHECK(epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event) == 0 && epoll_wait(epoll, &event, 1, -1) == 1);
}

#define WAY(label, opening, giving, taking, ...) {label, opening, giving, taking, .is_message = false, __VA_ARGS__}
#define MESSAGE(label, opening, giving, taking, ...) {label, opening, giving, taking, .is_message = true, __VA_ARGS__}
#define FINAL .is_final = true

static const Way WAYS[] = {
    MESSAGE("pipe", a_pipe, sends, receives),
    MESSAGE("fifo", NULL, sends_to_fifo, receives_from_fifo),
    MESSAGE("fifo-again", NULL, sends_to_fifo, receives_from_fifo),
    MESSAGE("stream-pair", a_stream_pair, sends, peeks_and_receives),
    MESSAGE("sequenced-pair", a_sequenced_pair, sends, receives),
    MESSAGE("datagram-pair", a_datagram_pair, sends_too_much, receives),
    MESSAGE("unix", a_unix_listener, connects_and_sends, accepts_and_receives),
    MESSAGE("unix-again", a_unix_listener, connects_and_sends, accepts_and_receives),
    MESSAGE("unix-datagram", unix_datagrams, sends, receives),
    MESSAGE("tcp", tcp, sends, receives),
    MESSAGE("tcp-fast-open", a_listener, opens_fast, accepts_and_receives),
    MESSAGE("tcp-urgent", tcp, sends_after_urgent, receives),
    MESSAGE("udp", udp, sends, peeks_and_receives),
    MESSAGE("udp-truncated", udp, sends_too_much, receives_truncated),
    MESSAGE("udp-more", udp, sends_in_parts, receives),
    MESSAGE("udp-cork", udp, uncorks, receives, .begin = corks),
    MESSAGE("udp-segments", udp, sends_segments, receives),
    MESSAGE("udp-joined", udp_that_joins, sends_segments, receives_both),
    MESSAGE("system-v-queue", NULL, queues, dequeues),
    MESSAGE("posix-queue", a_posix_queue, queues_posix, dequeues_posix),

    WAY("end-by-close", a_pipe, closes, reads_to_end),
    WAY("end-by-dup2", a_stream_pair, replaces, reads_to_end),
    WAY("end-by-close-range", tcp, closes_range, reads_to_end),
    WAY("end-by-exec", a_pipe, execs, reads_to_end, FINAL),
    WAY("end-by-exit", a_sequenced_pair, exits, reads_to_end, FINAL),
    WAY("end-by-death", a_pipe, dies, reads_to_end, FINAL),
    WAY("end-by-shutdown", tcp, shuts_down, reads_to_end),
    WAY("end-of-fifo", NULL, closes, reads_fifo_to_end, .begin = holds_fifo),
    WAY("broken-pipe", a_reversed_pipe, closes, writes_to_error),
    WAY("broken-socket", a_stream_pair, closes, writes_to_error),
    WAY("reset", tcp_with_unread_data, closes, reads_to_error),
    WAY("poll-hangup", a_pipe, closes, polls),
    WAY("poll-shutdown", a_stream_pair, shuts_down, polls_for_hangup),
    WAY("select-end", a_pipe, closes, selects),

    WAY("poll-pipe", a_pipe, sends, polls),
    WAY("select-tcp", tcp, sends, selects),
    WAY("epoll-udp", udp, sends, epolls),
    WAY("epoll-eventfd", an_eventfd, posts, epolls),
    WAY("poll-queue", a_posix_queue, queues_posix, polls),
    WAY("poll-listener", a_listener, connects, polls),
    WAY("poll-room", a_full_pipe, drains, polls_for_room),
    WAY("full-pipe", a_full_pipe, drains, writes),
    WAY("accept", a_listener, connects, accepts),
    WAY("listen", a_bound_socket, listens, retries_connect),
    WAY("fifo-open", NULL, opens_fifo, opens_fifo_to_read),

    WAY("handler", NULL, kills, suspends),
    WAY("sigwait", NULL, kills_thread, waits_for_signal),
    WAY("sigtimedwait", NULL, queues_signal, waits_without_info),
    WAY("signalfd", NULL, kills_by_pidfd, reads_signalfd),
    WAY("poll-signalfd", NULL, kills, polls_signalfd),
    WAY("group", NULL, kills_group, waits_for_signal, .order = TAKER_LEADS_GROUP),
    WAY("pidfd", NULL, exits, polls_pidfd, .order = GIVER_FIRST, FINAL),
    WAY("stop", NULL, stops, waits_for_stop, .order = GIVER_IS_CHILD, FINAL),
    WAY("continue", NULL, continues, stops, .order = TAKER_STOPS),

    WAY("eventfd", an_eventfd, posts_two, takes),
    WAY("eventfd-semaphore", a_semaphore_eventfd, posts, takes_twice),
    WAY("flock", NULL, unflocks, flocks_shared, .begin = flocks),
    WAY("flock-close", NULL, closes, flocks, .begin = flocks_shared),
    WAY("flock-exit", NULL, exits, flocks, .begin = flocks, FINAL),
    WAY("record-lock", NULL, unlocks_record, locks_next_record, .begin = locks_record),
    WAY("record-lock-close", NULL, closes_another, locks_open_file, .begin = locks_record),
    WAY("record-lock-death", NULL, dies, locks_record, .begin = locks_record, FINAL),
    WAY("open-file-lock", NULL, downgrades, locks_next_record, .begin = locks_open_file),
    WAY("open-file-lock-close", NULL, closes, locks_record, .begin = locks_open_file),
    WAY("semaphore", a_semaphore_of_0, ups, downs),
    WAY("semaphore-zero", a_semaphore_of_1, downs, awaits_zero),
    WAY("semaphore-undo", a_semaphore_of_1, exits, downs, .begin = downs_with_undo, FINAL),
    WAY("posix-semaphore", a_blank_file, posts_semaphore, awaits_semaphore, .begin = makes_semaphore, FINAL),
    WAY("futex", a_blank_file, wakes_futex, awaits_futex, FINAL),

    WAY("pty-input", a_pty, types_line, reads_line),
    WAY("pty-output", a_reversed_pty, types_line, reads_line),
    WAY("pty-hangup", a_reversed_pty, closes, reads_to_error),
};
