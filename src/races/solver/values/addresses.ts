/**
 * Where memory is that comes into being while threads run in parallel. Its real addresses depend on the schedule, so
 * each thread has areas of its own above all real ones, in which no address is used twice.
 */
const FIRST = 2 ** 48;
export const AREA_SIZE = 2 ** 38;
export const Area = { uninitialised: 0, zeroed: 1, threadLocals: 2, descriptor: 3 } as const;
const AREAS = Object.keys(Area).length;
export const MAX_THREADS = 4095;
export const MADE_UP = { start: FIRST, end: FIRST + (MAX_THREADS + 1) * AREAS * AREA_SIZE };

/** A `pthread_t` is the address of these. `nowhere` takes the accesses that a null pointer turns off. */
export const Descriptor = { hasEnded: 0, result: 8, errno: 16, nowhere: 32 } as const;

export const areaOf = (thread: number, area: number): number => FIRST + (thread * AREAS + area) * AREA_SIZE;

export const areaAt = (address: number): number => Math.floor((address - FIRST) / AREA_SIZE) % AREAS;
