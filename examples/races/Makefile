PROGRAMS = log-buffer lost-update use-after-destroy check-then-act two-variables lock-order lost-wakeup spin-lock \
	bounded-buffer string-buffer racey dekker publish

all: $(PROGRAMS)

%: %.c races.h
	$(CC) -g -O0 -Wall -Wextra -Werror -pthread -o $@ $<

clean:
	rm -f $(PROGRAMS)

.PHONY: all clean
