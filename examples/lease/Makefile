lease: lease.c
	$(CC) -g -O0 -Wall -Wextra -Werror -o $@ $<

clean:
	rm -f lease

.PHONY: clean
