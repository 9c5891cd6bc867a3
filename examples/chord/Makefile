CFLAGS = -g -O0 -Wall -Wextra -Werror
SOURCES = $(wildcard *.c)

chord: $(SOURCES) chord.h
	$(CC) $(CFLAGS) -o $@ $(SOURCES)

clean:
	rm -f chord

.PHONY: clean
