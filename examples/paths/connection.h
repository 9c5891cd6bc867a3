// Lines of text over TCP on the loopback interface. Reading and writing never block.
#pragma once

#include <poll.h>

#include <optional>
#include <string>

int listen_on(int port);

// These give a socket, or -1.
int accept_from(int listener);
int connect_to(int port);

class Connection {
public:
  explicit Connection(int socket) : socket(socket) {}
  Connection(const Connection &) = delete;
  ~Connection();

  pollfd interest() const;

  // Moves what it can in both directions. False once the connection has ended.
  bool transfer();

  void write_line(const std::string &line);
  std::optional<std::string> read_line();

private:
  int socket;
  std::string input, output;
};
