/*
 * A lost update among calls that only fill a buffer or return a value, and pthread_once. Each result is checked, so a
 * wrong model would show as another failure. With an argument the update is locked.
 */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/utsname.h>
#include <time.h>
#include <unistd.h>

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int hits, initialisations, is_locked;

static void initialise(void) { initialisations++; }

static void *bump(void *is_late) {
  if (is_late) usleep(50000);
  pthread_once(&once, initialise);
  assert(initialisations == 1);
  if (is_locked) pthread_mutex_lock(&mutex);
  hits++;
  if (is_locked) pthread_mutex_unlock(&mutex);
  return NULL;
}

static void ask_the_system(void) {
  struct stat status;
  struct utsname names;
  struct timespec now;
  struct timeval day;
  struct rlimit limit;
  struct rusage usage;
  char text[4096];
  int ends[2];
  printf("asking\n");
  assert(stat(".", &status) == 0 && S_ISDIR(status.st_mode));
  assert(lstat("/no such file", &status) == -1 && errno == ENOENT);
  assert(pipe(ends) == 0 && fstat(ends[0], &status) == 0 && S_ISFIFO(status.st_mode));
  struct pollfd wanted = {ends[1], POLLOUT, 0};
  assert(poll(&wanted, 1, 0) == 1 && wanted.revents == POLLOUT);
  assert(getcwd(text, sizeof text) == text && text[0] == '/');
  assert(readlink("/proc/self/cwd", text, sizeof text) > 0 && text[0] == '/');
  assert(uname(&names) == 0 && strcmp(names.sysname, "Linux") == 0);
  assert(gethostname(text, sizeof text) == 0 && text[0] == names.nodename[0]);
  assert(clock_gettime(CLOCK_REALTIME, &now) == 0 && gettimeofday(&day, NULL) == 0 && day.tv_sec >= now.tv_sec - 1);
  assert(getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur > 2);
  assert(getrusage(RUSAGE_SELF, &usage) == 0 && usage.ru_maxrss > 0);
  assert(access(".", F_OK) == 0 && getpid() != getppid() && getuid() == geteuid() && getenv("PATH"));
}

int main(int argc, char **argv) {
  pthread_t thread;
  is_locked = argc > 1;
  pthread_create(&thread, NULL, bump, argv);
  bump(NULL);
  pthread_join(thread, NULL);
  ask_the_system();
  assert(hits == 2);
}
