CFLAGS = -g -O0 -pthread -Wall -Wextra -Werror
SOURCES = $(wildcard *.c)

raft: $(SOURCES) raft.h
	$(CC) $(CFLAGS) -o $@ $(SOURCES)

clean:
	rm -f raft

.PHONY: clean
