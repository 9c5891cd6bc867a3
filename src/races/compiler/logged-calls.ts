/**
 * The library calls that are logged in a thread's path, with their time, their integer arguments and their result. They
 * are slow anyway, and the solver takes their results from the log. Frequent calls, such as locks, are not logged.
 */
import { isWord, type Type } from "../ir/types.js";
import { CallClass } from "../../agent/abi/paths.js";
import { SYSTEM_CALLS } from "./system-calls.js";

const CLASSES: Partial<Record<keyof typeof CallClass, string>> = {
  create: "pthread_create",
  print:
    "printf fprintf dprintf vprintf vfprintf puts fputs putchar putc fputc fwrite fflush perror rand random lrand48 " +
    "__printf_chk __fprintf_chk __vprintf_chk __vfprintf_chk",
  send: "write pwrite pwrite64 send sendto open open64 close fsync unlink",
  plain:
    "snprintf sprintf vsnprintf __snprintf_chk __sprintf_chk __vsnprintf_chk strtol strtoul rand_r pthread_join pthread_barrier_wait pthread_cond_timedwait pthread_cond_clockwait " +
    "sleep usleep nanosleep clock_nanosleep clock getenv secure_getenv sysconf getpagesize get_nprocs isatty sched_getcpu " +
    "_ZNSt6thread20hardware_concurrencyEv " +
    "exit _exit abort __assert_fail",
};

const BY_NAME = new Map<string, number>(
  Object.entries(CLASSES).flatMap(([name, functions]) =>
    functions.split(" ").map((each) => [`@${each}`, CallClass[name as keyof typeof CallClass]] as const),
  ),
);

export const callClassOf = (callee: string): number | undefined =>
  BY_NAME.get(callee) ?? SYSTEM_CALLS.get(callee.slice(1))?.callClass;

/** The index of the start routine among `pthread_create`'s arguments. */
const THREAD_FUNCTION = 2;

export const isLoggedArgument = (callClass: number, type: Type, index: number): boolean =>
  callClass === CallClass.create ? index === THREAD_FUNCTION : type.kind === "integer" && isWord(type);
