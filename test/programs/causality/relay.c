/*
 * Hands a token from one process to another in each way of ways.h, in an order that a seed gives. Every round has two
 * new processes, and only that way orders them. Some rounds pass them their descriptors, and all reuse the same
 * addresses.
 *
 * Usage: relay SEED PORT [BROKEN]. In the way BROKEN, or with "all" in each, the giver keeps the token a moment too
 * long. It prints a line for each round: the way, the two pids, the number of the message or 0, and 1 if it was broken.
 */
#include "ways.h"

volatile int holds;

static void pass(int socket, int fd) {
  char control[CMSG_SPACE(sizeof fd)] = {0};
  struct msghdr message = {.msg_iov = &(struct iovec){"f", 1}, .msg_iovlen = 1, .msg_control = control,
                           .msg_controllen = sizeof control};
  *CMSG_FIRSTHDR(&message) = (struct cmsghdr){CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS};
  memcpy(CMSG_DATA(CMSG_FIRSTHDR(&message)), &fd, sizeof fd);
  CHECK(sendmsg(socket, &message, 0) == 1);
}

static int passed(int socket) {
  int fd;
  char byte, control[CMSG_SPACE(sizeof fd)];
  struct msghdr message = {.msg_iov = &(struct iovec){&byte, 1}, .msg_iovlen = 1, .msg_control = control,
                           .msg_controllen = sizeof control};
  CHECK(recvmsg(socket, &message, 0) == 1);
  memcpy(&fd, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof fd);
  return fd;
}

/* Forks a process that keeps only one of the two ends, in `fd`. Returns its pid, or 0 in that process. */
static pid_t start(int end) {
  int carrier[2] = {-1, -1}, pause = rand() % 3 * 1000;
  bool is_passed = ends[end] >= 0 && rand() % 2;
  CHECK(!is_passed || socketpair(AF_UNIX, SOCK_STREAM, 0, carrier) == 0);
  pid_t pid = fork();
  if (pid && is_passed) pass(carrier[0], ends[end]);
  if (!pid) {
    close(ends[!end]);
    if (is_passed) close(ends[end]);
    fd = is_passed ? passed(carrier[1]) : ends[end];
    usleep(pause);
  }
  close(carrier[0]);
  close(carrier[1]);
  return pid;
}

static pid_t start_giver(const Way *way, bool is_broken) {
  int ready[2];
  CHECK(pipe(ready) == 0);
  pid_t pid = start(GIVER);
  if (!pid && way->begin) way->begin();
  close(ready[1]);
  if (pid && way->begin) CHECK(read(ready[0], &(char){0}, 1) == 0);
  close(ready[0]);
  if (pid) return pid;
  holds = 1;
  getpid();
  holds = is_broken;
  way->give();
  holds = 0;
  waits_for_signal(); /* Its end would close its descriptors, which the taker might notice. */
  _exit(0);
}

static pid_t start_taker(const Way *way) {
  pid_t pid = start(TAKER);
  if (pid) return pid;
  if (way->order == GIVER_IS_CHILD) giver = start_giver(way, false);
  way->take();
  holds = 1;
  getpid();
  holds = 0;
  if (way->order == GIVER_IS_CHILD) CHECK(kill(giver, SIGKILL) == 0 && reap(giver) == -SIGKILL);
  _exit(0);
}

static void play(const Way *way, bool is_broken) {
  giver = 0;
  ends[GIVER] = ends[TAKER] = -1;
  number++;
  if (way->open) way->open();
  bool is_giver_first = way->begin || way->order == GIVER_FIRST;
  if (is_giver_first) giver = start_giver(way, is_broken);
  taker = start_taker(way);
  if (way->order == TAKER_STOPS) CHECK(waitpid(taker, NULL, WUNTRACED) == taker);
  if (way->order == TAKER_LEADS_GROUP) CHECK(setpgid(taker, taker) == 0);
  if (!is_giver_first && way->order != GIVER_IS_CHILD) giver = start_giver(way, is_broken);
  close(ends[GIVER]);
  close(ends[TAKER]);
  CHECK(reap(taker) == 0);
  if (giver) kill(giver, SIGUSR1);
  int status = giver ? reap(giver) : 0;
  CHECK(status == 0 || status == -SIGKILL);
  dprintf(1, "%s %d %d %d %d\n", way->name, giver, taker, way->is_message ? number : 0, is_broken);
}

int main(int argc, char **argv) {
  if (argc == 1) return 0; /* This is what a giver calls exec on. */
  int count = sizeof WAYS / sizeof *WAYS, order[count];
  srand(atoi(argv[1]));
  port = atoi(argv[2]);
  const char *broken = argc > 3 ? argv[3] : "";
  prepare_ways(argv[0]);
  for (int i = 0; i < count; i++) {
    int other = rand() % (i + 1);
    order[i] = other == i ? i : order[other];
    order[other] = i;
  }
  for (int i = 0; i < count; i++) {
    const Way *way = WAYS + order[i];
    bool is_broken = !way->is_final && (!strcmp(broken, "all") || !strcmp(broken, way->name));
    if (is_broken || !*broken) play(way, is_broken);
  }
  remove_ways();
}
