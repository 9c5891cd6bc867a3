"""`compute-and-timer.py TICKS` sleeps 100 ms at a time, until a thread that computes has got on in that many."""

import sys
import threading
import time

is_done = False
turns = 0


def compute():
    global turns
    while not is_done:
        turns += 1


thread = threading.Thread(target=compute)
thread.start()
ticks = 0
longest = 0
while ticks < int(sys.argv[1]):
    before = turns
    start = time.monotonic()
    time.sleep(0.1)
    longest = max(longest, time.monotonic() - start)
    ticks += turns != before
is_done = True
thread.join()
print(f"{ticks} ticks while the thread computed, longest gap {longest * 1000:.1f} ms")
