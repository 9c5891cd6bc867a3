#include "../test.h"
#include <ifaddrs.h>
#include <net/if.h>
#include <sys/inotify.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>

int main(void) {
  int watcher = inotify_init1(0);
  char event[sizeof(struct inotify_event) + 16], *name = guarded(16);
  CHECK(inotify_add_watch(watcher, ".", IN_DELETE) > 0 && close(creat("brief", 0600)) == 0 && unlink("brief") == 0);
  CHECK(read(watcher, event, sizeof event) == sizeof event);
  DUMP(event);

  struct ifaddrs *interfaces; /* This speaks netlink. */
  CHECK(getifaddrs(&interfaces) == 0);
  for (; interfaces; interfaces = interfaces->ifa_next) puts(interfaces->ifa_name);
  struct ifreq list[8] = {0};
  struct ifconf request = {sizeof list, {.ifcu_req = list}};
  CHECK(ioctl(socket(AF_INET, SOCK_DGRAM, 0), SIOCGIFCONF, &request) == 0 && request.ifc_len > 0);
  DUMP(list);

  struct flock *lock = guarded(sizeof *lock);
  *lock = (struct flock){.l_type = F_RDLCK};
  CHECK(fcntl(open("/etc/passwd", O_RDONLY), F_GETLK, lock) == 0 && lock->l_type == F_UNLCK);
  CHECK(prctl(PR_SET_NAME, "fifteen letters") == 0 && prctl(PR_GET_NAME, name) == 0);
  puts(name);
}
