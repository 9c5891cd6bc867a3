/* Makes the call that its argument names twice, and prints the error. */
#include "../test.h"
#include <linux/aio_abi.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <netinet/tcp.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/uio.h>

static long make(const char *name) {
  static long words[32];
  struct iovec word = {words, sizeof(long)};
  if (strcmp(name, "io_uring") == 0) return syscall(SYS_io_uring_setup, 8, words);
  if (strcmp(name, "iopl") == 0) return syscall(SYS_iopl, 0);
  if (strcmp(name, "exchange") == 0) return ioctl(-1, _IOW('X', 129, char[40]), words);
  if (strcmp(name, "newer") == 0) return syscall(511);
  if (strcmp(name, "prctl") == 0) return prctl(12345, 0, 0, 0, 0);
  if (strcmp(name, "fcntl") == 0) return fcntl(1, 12345);
  if (strcmp(name, "zerocopy") == 0)
    return getsockopt(socket(AF_INET, SOCK_STREAM, 0), SOL_TCP, TCP_ZEROCOPY_RECEIVE, words, &(socklen_t){16});
  if (strcmp(name, "writev") == 0) {
    pid_t child = fork();
    if (child == 0) pause();
    long result = process_vm_writev(child, &word, 1, &word, 1, 0);
    CHECK(kill(child, SIGKILL) == 0 && reap(child) == -SIGKILL);
    return result;
  }
  if (strcmp(name, "poll") == 0) {
    aio_context_t context = 0;
    struct iocb request = {.aio_lio_opcode = IOCB_CMD_POLL, .aio_fildes = 1, .aio_buf = POLLOUT};
    CHECK(syscall(SYS_io_setup, 1, &context) == 0);
    return syscall(SYS_io_submit, context, 1, (struct iocb *[]){&request});
  }
  /* The table lacks this request, which does not say how much it writes. */
  CHECK(strcmp(name, "ioctl") == 0);
  struct ifreq interface = {.ifr_name = "lo"};
  return ioctl(socket(AF_INET, SOCK_DGRAM, 0), SIOCBONDINFOQUERY, &interface);
}

int main(int argc, char **argv) {
  CHECK(argc == 2);
  for (int i = 0; i < 2; i++) puts(make(argv[1]) == -1 ? strerrorname_np(errno) : "made");
}
