#include "connection.h"

#include <err.h>
#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>

namespace {

constexpr size_t READ_SIZE = 4096;
constexpr size_t MAX_LINE = 1 << 20;

sockaddr_in loopback(int port) { return {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}}; }

} // namespace

int listen_on(int port) {
  sockaddr_in address = loopback(port);
  int on = 1;
  int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) < 0 ||
      bind(fd, reinterpret_cast<sockaddr *>(&address), sizeof address) < 0 ||
      listen(fd, SOMAXCONN) < 0) {
    err(EXIT_FAILURE, "cannot listen on port %d", port);
  }
  return fd;
}

int accept_from(int listener) { return accept(listener, nullptr, nullptr); }

// On loopback a connection is made or refused at once.
int connect_to(int port) {
  sockaddr_in address = loopback(port);
  int fd = socket(AF_INET, SOCK_STREAM, 0);
  if (fd < 0 || connect(fd, reinterpret_cast<sockaddr *>(&address), sizeof address) == 0) return fd;
  close(fd);
  return -1;
}

Connection::~Connection() { close(socket); }

pollfd Connection::interest() const {
  return {socket, static_cast<short>(output.empty() ? POLLIN : POLLIN | POLLOUT), 0};
}

bool Connection::transfer() {
  if (!output.empty()) {
    ssize_t sent = send(socket, output.data(), output.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (sent < 0 && errno != EAGAIN) return false;
    if (sent > 0) output.erase(0, sent);
  }
  char buffer[READ_SIZE];
  ssize_t received = recv(socket, buffer, sizeof buffer, MSG_DONTWAIT);
  if (received < 0) return errno == EAGAIN;
  input.append(buffer, received);
  return received > 0 && input.size() <= MAX_LINE;
}

void Connection::write_line(const std::string &line) { output += line + '\n'; }

std::optional<std::string> Connection::read_line() {
  size_t end = input.find('\n');
  if (end == std::string::npos) return std::nullopt;
  std::string line = input.substr(0, end);
  input.erase(0, end + 1);
  return line;
}
