/**
 * Addresses for memory that is allocated while threads run in parallel: heap blocks, stack variables, thread-locals.
 * The real addresses depend on the schedule, so the solver uses synthetic ones. Each thread has its own areas, above
 * all real addresses, and no address is used twice.
 */
const FIRST = 2 ** 48;
export const AREA_SIZE = 2 ** 38;
export const Area = { uninitialised: 0, zeroed: 1, threadLocals: 2, descriptor: 3 } as const;
const AREAS = Object.keys(Area).length;
export const MAX_THREADS = 4095;
export const SYNTHETIC = { start: FIRST, end: FIRST + (MAX_THREADS + 1) * AREAS * AREA_SIZE };

/**
 * Offsets in a thread's descriptor, whose address serves as its `pthread_t`. `nowhere` is a dummy target, for the
 * accesses that a library function skips when it is given a null pointer.
 */
export const Descriptor = { hasEnded: 0, result: 8, errno: 16, nowhere: 32 } as const;

export const areaOf = (thread: number, area: number): number => FIRST + (thread * AREAS + area) * AREA_SIZE;

export const areaAt = (address: number): number => Math.floor((address - FIRST) / AREA_SIZE) % AREAS;
