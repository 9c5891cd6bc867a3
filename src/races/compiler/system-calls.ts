/**
 * The functions of the C library that do no more than make one syscall. The solver takes their results, and the bytes
 * that they write, from the node's log. To give another such function a model, add it here.
 */
import { CallClass } from "../../agent/abi/paths.js";

export interface SystemCall {
  /** The syscall, or several if that depends on the C library's version. */
  syscalls: string[];
  /** The indexes of the function's arguments that the kernel writes to, in the order of the syscall table. */
  buffers: number[];
  /** How it is ordered with the calls of other threads. Undefined if nothing that they do can change its result. */
  callClass: number | undefined;
}

/** Each entry is `function[,alias...][=syscall[|syscall]][:buffer[,buffer...]]`. */
const ENTRIES: [callClass: number | undefined, entries: string][] = [
  [
    undefined,
    `getppid getuid geteuid getgid getegid getpgid getpgrp getsid getresuid:0,1,2 getresgid:0,1,2 getgroups:1 uname:0
     sysinfo:0 getrusage:1 times:0 getrlimit,getrlimit64=prlimit64:1 clock_getres:1 getitimer:1 getsockname:1,2
     getpeername:1,2 sched_getscheduler sched_getparam:1 sched_get_priority_max sched_get_priority_min`,
  ],
  [CallClass.plain, "getpid gettid time:0 gettimeofday:0,1 clock_gettime:1 getrandom:0"],
  [
    CallClass.query,
    `stat,stat64,lstat,lstat64=newfstatat:1 fstatat,fstatat64=newfstatat:2 fstat,fstat64=newfstatat|fstat:1 statx:4
     statfs,statfs64=statfs:1 fstatfs,fstatfs64=fstatfs:1 access faccessat=faccessat2|faccessat getcwd:0 readlink:1
     readlinkat:2`,
  ],
  [
    CallClass.receive,
    "read:1 pread,pread64=pread64:1 recv=recvfrom:1 poll:0 epoll_wait:1 accept:1,2 accept4:1,2 lseek,lseek64=lseek",
  ],
  [
    CallClass.send,
    `pipe=pipe2|pipe:0 pipe2:0 socketpair:3 socket bind listen connect shutdown setsockopt dup dup2 dup3 eventfd=eventfd2
     epoll_create1 epoll_ctl mkdir rmdir chdir fchdir rename link symlink chmod fchmod umask fdatasync
     truncate,truncate64=truncate ftruncate,ftruncate64=ftruncate`,
  ],
];

export const SYSTEM_CALLS = new Map(
  ENTRIES.flatMap(([callClass, entries]) =>
    entries.split(/\s+/).flatMap((entry) => {
      const [, names, syscalls, buffers] = /^([^=:]+)(?:=([^:]+))?(?::(.+))?$/.exec(entry)!;
      const call: SystemCall = {
        syscalls: (syscalls ?? names!).split("|"),
        buffers: buffers?.split(",").map(Number) ?? [],
        callClass,
      };
      return names!.split(",").map((name) => [name, call] as const);
    }),
  ),
);
