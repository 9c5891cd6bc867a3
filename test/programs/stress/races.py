"""
`races.py SEED LENGTH`: threads and a signal's handler race on a number, for a few times LENGTH milliseconds. What it
prints depends on where each was interrupted.
"""

import random
import signal
import sys
import threading
import zlib

RACERS = 3
shared = 0
seen_by_handler = 0
buffer = bytearray(1 << 18)


def mix(state, value):
    return (state * 1000003 + value + 1) % (2**61 - 1)


def lose_updates(signature, size):
    global shared
    for i in range(4 * size):
        shared = mix(shared, i)
    return mix(signature, shared)


def make_garbage(signature, size):
    table = {str(shared + i): [i / 3] for i in range(size)}
    return mix(signature, int(sorted(table)[0]))


def scribble(signature, size):
    for i in range(4 * size):
        buffer[(signature + i * 4099) % len(buffer)] = (shared + i) % 256
    return mix(signature, shared)


def checksum(signature, size):
    """zlib lets go of the interpreter's lock, so this reads the buffer while others write to it."""
    for _ in range(1 + size // 200):
        signature = mix(signature, zlib.crc32(buffer))
    return signature


def race(racer):
    choices = random.Random(seed * RACERS + racer)
    start.wait()
    for _ in range(length):
        loop = choices.choice([lose_updates, make_garbage, scribble, checksum])
        signatures[racer] = loop(signatures[racer], choices.randint(1, 1000))


def on_alarm(number, frame):
    global seen_by_handler
    seen_by_handler = mix(seen_by_handler, shared)


seed, length = map(int, sys.argv[1:])
signatures = [0] * RACERS
start = threading.Barrier(RACERS)
sys.setswitchinterval(0.0002)
signal.signal(signal.SIGALRM, on_alarm)
signal.setitimer(signal.ITIMER_REAL, 0.005, 0.005)
threads = [threading.Thread(target=race, args=(racer,)) for racer in range(1, RACERS)]
for thread in threads:
    thread.start()
# Handlers run only in the main thread, so it races too.
race(0)
for thread in threads:
    thread.join()
signal.setitimer(signal.ITIMER_REAL, 0)
for racer, signature in enumerate(signatures):
    print(f"racer {racer}: {signature:x}")
print(f"shared: {shared:x} {seen_by_handler:x}")
