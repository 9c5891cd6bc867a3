/*
 * Every syscall. Each is recorded, or answered with an error, or cuts the log. To add one, add its line, in the
 * notation of table.h, and a program that makes the call to test/programs/behaviours. The commands of ioctl and its
 * kind are in the other files whose names end in _tables.c.
 *
 * Old recordings hold hashes that were computed by this table, so what a released entry reads and sends must not
 * change.
 */
#include <linux/aio_abi.h>
#include <linux/capability.h>
#include <linux/futex.h>
#include <mqueue.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/sem.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/times.h>
#include <sys/timex.h>
#include <sys/utsname.h>
#include <time.h>

#include "common/nested.h"
#include "common/newer_syscalls.h"
#include "common/table.h"
#include "common/traps.h"

/* The numbers from here on belong to the x32 ABI. */
#define FIRST_X32_NUMBER 512
/* struct cachestat and struct ustat, which not all headers have. */
typedef u64 CacheStatistics[5], FileSystemStatistics[4];

static const Command syslog_commands[] = {
    {2, {ARGUMENTS(3), BLOCKS, EFFECTS(OUT_RESULT(1, 2, char))}}, /* SYSLOG_ACTION_READ */
    {3, {ARGUMENTS(3), EFFECTS(OUT_RESULT(1, 2, char))}},         /* SYSLOG_ACTION_READ_ALL */
    {4, {ARGUMENTS(3), EFFECTS(OUT_RESULT(1, 2, char))}},         /* SYSLOG_ACTION_READ_CLEAR */
    OTHERWISE(ARGUMENTS(3)),
};

/* Other advice, which Linux takes from 6.13 on for the caller's own memory, may change its contents. */
static const Command process_madvise_commands[] = {
    {MADV_WILLNEED, {ARGUMENTS(5)}},
    {20, {ARGUMENTS(5)}}, /* MADV_COLD */
    {21, {ARGUMENTS(5)}}, /* MADV_PAGEOUT */
    {25, {ARGUMENTS(5)}}, /* MADV_COLLAPSE */
    OTHERWISE(REFUSED(EINVAL)),
};

static const Syscall table[] = {
    /* Data */
    [SYS_read] = {ARGUMENTS(3), RECEIVES(BUFFER)},
    [SYS_pread64] = {ARGUMENTS(4), RECEIVES(BUFFER)},
    [SYS_readv] = {ARGUMENTS(3), RECEIVES(VECTOR)},
    [SYS_preadv] = {ARGUMENTS(4), RECEIVES(VECTOR)},
    [SYS_preadv2] = {ARGUMENTS(6), RECEIVES(VECTOR)},
    [SYS_recvfrom] = {ARGUMENTS(6), RECEIVES(ADDRESSED), EFFECTS(OUT_SOCKLEN(4, 5))},
    [SYS_recvmsg] = {ARGUMENTS(3), RECEIVES(MESSAGE)},
    [SYS_recvmmsg] = {ARGUMENTS(5), RECEIVES(MESSAGES), EFFECTS(UPDATED(4, struct timespec))},
    [SYS_write] = {ARGUMENTS(3), SENDS(BUFFER)},
    [SYS_pwrite64] = {ARGUMENTS(4), SENDS(BUFFER)},
    [SYS_writev] = {ARGUMENTS(3), SENDS(VECTOR)},
    [SYS_pwritev] = {ARGUMENTS(4), SENDS(VECTOR)},
    [SYS_pwritev2] = {ARGUMENTS(6), SENDS(VECTOR)},
    [SYS_sendto] = {ARGUMENTS(6), SENDS(ADDRESSED)},
    [SYS_sendmsg] = {ARGUMENTS(3), SENDS(MESSAGE)},
    [SYS_sendmmsg] = {ARGUMENTS(4), SENDS(MESSAGES)},
    [SYS_sendfile] = {ARGUMENTS(4), SENDS(NONE), EFFECTS(UPDATED(2, off_t))},
    [SYS_splice] = {ARGUMENTS(6), SENDS(NONE), .fd = 2, EFFECTS(UPDATED(1, off_t), UPDATED(3, off_t))},
    [SYS_copy_file_range] = {ARGUMENTS(6), SENDS(NONE), .fd = 2, EFFECTS(UPDATED(1, off_t), UPDATED(3, off_t))},
    [SYS_tee] = {ARGUMENTS(4), SENDS(NONE), .fd = 1},
    [SYS_vmsplice] = {ARGUMENTS(4), SENDS(VECTOR), BY(SPECIAL_CASE)},
    [SYS_getrandom] = {ARGUMENTS(3), EFFECTS(OUT_RESULT(0, 1, char))},

    /* Descriptors */
    [SYS_open] = {ARGUMENTS(3), BLOCKS, BY(IDENTITY), EFFECTS(PATH(0))},
    [SYS_openat] = {ARGUMENTS(4), BLOCKS, BY(IDENTITY), EFFECTS(PATH(1))},
    [SYS_openat2] = {ARGUMENTS(4), BLOCKS, BY(IDENTITY), EFFECTS(PATH(1), IN_ARRAY(2, 3, char))},
    [SYS_creat] = {ARGUMENTS(2), BLOCKS, EFFECTS(PATH(0))},
    [SYS_close] = {ARGUMENTS(1), BY(DESCRIPTORS)},
    [SYS_close_range] = {ARGUMENTS(3), BY(DESCRIPTORS)},
    [SYS_dup] = {ARGUMENTS(1)},
    [SYS_dup2] = {ARGUMENTS(2), BY(DESCRIPTORS)},
    [SYS_dup3] = {ARGUMENTS(3), BY(DESCRIPTORS)},
    [SYS_pipe] = {ARGUMENTS(1), EFFECTS(OUT(0, int[2]))},
    [SYS_pipe2] = {ARGUMENTS(2), EFFECTS(OUT(0, int[2]))},
    [SYS_lseek] = {ARGUMENTS(3)},
    [SYS_ioctl] = {COMMANDS(1, ~0U, ioctl_commands)},
    [SYS_fcntl] = {COMMANDS(1, ~0U, fcntl_commands)},
    [SYS_flock] = {ARGUMENTS(2), BLOCKS},
    [SYS_memfd_create] = {ARGUMENTS(2), EFFECTS(PATH(0))},
    [SYS_eventfd] = {ARGUMENTS(1)},
    [SYS_eventfd2] = {ARGUMENTS(2)},
    [SYS_pidfd_open] = {ARGUMENTS(2)},
    [SYS_pidfd_getfd] = {ARGUMENTS(3)},
    [SYS_inotify_init] = {ARGUMENTS(0)},
    [SYS_inotify_init1] = {ARGUMENTS(1)},
    [SYS_inotify_add_watch] = {ARGUMENTS(3), EFFECTS(PATH(1))},
    [SYS_inotify_rm_watch] = {ARGUMENTS(2)},
    [SYS_fanotify_init] = {ARGUMENTS(2)},
    [SYS_fanotify_mark] = {ARGUMENTS(5), EFFECTS(PATH(4))},
    [SYS_name_to_handle_at] = {ARGUMENTS(5), EFFECTS(PATH(1), UPDATED_NESTED(2), UPDATED(3, int)),
                               NESTED_WRITES(nested_file_handle)},
    [SYS_open_by_handle_at] = {ARGUMENTS(3), BLOCKS, BY(SPECIAL_CASE)},

    /* Files */
    [SYS_stat] = {ARGUMENTS(2), BY(IDENTITY), EFFECTS(PATH(0), OUT(1, struct stat))},
    [SYS_lstat] = {ARGUMENTS(2), EFFECTS(PATH(0), OUT(1, struct stat))},
    [SYS_fstat] = {ARGUMENTS(2), EFFECTS(OUT(1, struct stat))},
    [SYS_newfstatat] = {ARGUMENTS(4), BY(IDENTITY), EFFECTS(PATH(1), OUT(2, struct stat))},
    [SYS_statx] = {ARGUMENTS(5), BY(IDENTITY), EFFECTS(PATH(1), OUT(4, struct statx))},
    [SYS_statfs] = {ARGUMENTS(2), EFFECTS(PATH(0), OUT(1, struct statfs))},
    [SYS_fstatfs] = {ARGUMENTS(2), EFFECTS(OUT(1, struct statfs))},
    [SYS_access] = {ARGUMENTS(2), EFFECTS(PATH(0))},
    [SYS_faccessat] = {ARGUMENTS(3), EFFECTS(PATH(1))},
    [SYS_faccessat2] = {ARGUMENTS(4), EFFECTS(PATH(1))},
    [SYS_readlink] = {ARGUMENTS(3), BY(IDENTITY), EFFECTS(PATH(0), OUT_RESULT(1, 2, char))},
    [SYS_readlinkat] = {ARGUMENTS(4), BY(IDENTITY), EFFECTS(PATH(1), OUT_RESULT(2, 3, char))},
    [SYS_getdents] = {ARGUMENTS(3), BY(DESCRIPTORS), EFFECTS(OUT_RESULT(1, 2, char))},
    [SYS_getdents64] = {ARGUMENTS(3), BY(DESCRIPTORS), EFFECTS(OUT_RESULT(1, 2, char))},
    [SYS_getcwd] = {ARGUMENTS(2), EFFECTS(OUT_RESULT(0, 1, char))},
    [SYS_chdir] = {ARGUMENTS(1), EFFECTS(PATH(0))},
    [SYS_fchdir] = {ARGUMENTS(1)},
    [SYS_chroot] = {ARGUMENTS(1), EFFECTS(PATH(0))},
    [SYS_fchroot_] = {ARGUMENTS(2)},
    [SYS_mkdir] = {ARGUMENTS(2), EFFECTS(PATH(0))},
    [SYS_mkdirat] = {ARGUMENTS(3), EFFECTS(PATH(1))},
    [SYS_mknod] = {ARGUMENTS(3), EFFECTS(PATH(0))},
    [SYS_mknodat] = {ARGUMENTS(4), EFFECTS(PATH(1))},
    [SYS_rmdir] = {ARGUMENTS(1), EFFECTS(PATH(0))},
    [SYS_unlink] = {ARGUMENTS(1), EFFECTS(PATH(0))},
    [SYS_unlinkat] = {ARGUMENTS(3), EFFECTS(PATH(1))},
    [SYS_rename] = {ARGUMENTS(2), EFFECTS(PATH(0), PATH(1))},
    [SYS_renameat] = {ARGUMENTS(4), EFFECTS(PATH(1), PATH(3))},
    [SYS_renameat2] = {ARGUMENTS(5), EFFECTS(PATH(1), PATH(3))},
    [SYS_link] = {ARGUMENTS(2), EFFECTS(PATH(0), PATH(1))},
    [SYS_linkat] = {ARGUMENTS(5), EFFECTS(PATH(1), PATH(3))},
    [SYS_symlink] = {ARGUMENTS(2), EFFECTS(PATH(0), PATH(1))},
    [SYS_symlinkat] = {ARGUMENTS(3), EFFECTS(PATH(0), PATH(2))},
    [SYS_chmod] = {ARGUMENTS(2), EFFECTS(PATH(0))},
    [SYS_fchmod] = {ARGUMENTS(2)},
    [SYS_fchmodat] = {ARGUMENTS(3), EFFECTS(PATH(1))},
    [SYS_fchmodat2_] = {ARGUMENTS(4), EFFECTS(PATH(1))},
    [SYS_chown] = {ARGUMENTS(3), EFFECTS(PATH(0))},
    [SYS_lchown] = {ARGUMENTS(3), EFFECTS(PATH(0))},
    [SYS_fchown] = {ARGUMENTS(3)},
    [SYS_fchownat] = {ARGUMENTS(5), EFFECTS(PATH(1))},
    [SYS_utime] = {ARGUMENTS(2), EFFECTS(PATH(0), IN(1, time_t[2]))},
    [SYS_utimes] = {ARGUMENTS(2), EFFECTS(PATH(0), IN(1, struct timeval[2]))},
    [SYS_futimesat] = {ARGUMENTS(3), EFFECTS(PATH(1), IN(2, struct timeval[2]))},
    [SYS_utimensat] = {ARGUMENTS(4), EFFECTS(PATH(1), IN(2, struct timespec[2]))},
    [SYS_truncate] = {ARGUMENTS(2), EFFECTS(PATH(0))},
    [SYS_ftruncate] = {ARGUMENTS(2)},
    [SYS_fallocate] = {ARGUMENTS(4)},
    [SYS_fadvise64] = {ARGUMENTS(4)},
    [SYS_readahead] = {ARGUMENTS(3)},
    [SYS_sync] = {ARGUMENTS(0), BLOCKS},
    [SYS_syncfs] = {ARGUMENTS(1), BLOCKS},
    [SYS_fsync] = {ARGUMENTS(1), BLOCKS},
    [SYS_fdatasync] = {ARGUMENTS(1), BLOCKS},
    [SYS_sync_file_range] = {ARGUMENTS(4)},
    [SYS_umask] = {ARGUMENTS(1)},
    [SYS_getxattr] = {ARGUMENTS(4), EFFECTS(PATH(0), PATH(1), OUT_RESULT(2, 3, char))},
    [SYS_lgetxattr] = {ARGUMENTS(4), EFFECTS(PATH(0), PATH(1), OUT_RESULT(2, 3, char))},
    [SYS_fgetxattr] = {ARGUMENTS(4), EFFECTS(PATH(1), OUT_RESULT(2, 3, char))},
    [SYS_listxattr] = {ARGUMENTS(3), EFFECTS(PATH(0), OUT_RESULT(1, 2, char))},
    [SYS_llistxattr] = {ARGUMENTS(3), EFFECTS(PATH(0), OUT_RESULT(1, 2, char))},
    [SYS_flistxattr] = {ARGUMENTS(3), EFFECTS(OUT_RESULT(1, 2, char))},
    [SYS_setxattr] = {ARGUMENTS(5), EFFECTS(PATH(0), PATH(1), IN_ARRAY(2, 3, char))},
    [SYS_lsetxattr] = {ARGUMENTS(5), EFFECTS(PATH(0), PATH(1), IN_ARRAY(2, 3, char))},
    [SYS_fsetxattr] = {ARGUMENTS(5), EFFECTS(PATH(1), IN_ARRAY(2, 3, char))},
    [SYS_removexattr] = {ARGUMENTS(2), EFFECTS(PATH(0), PATH(1))},
    [SYS_lremovexattr] = {ARGUMENTS(2), EFFECTS(PATH(0), PATH(1))},
    [SYS_fremovexattr] = {ARGUMENTS(2), EFFECTS(PATH(1))},
    [SYS_getxattrat_] = {ARGUMENTS(6), EFFECTS(PATH(1), PATH(3), OUT_NESTED(4)), NESTED_WRITES(nested_attribute)},
    [SYS_setxattrat_] = {ARGUMENTS(6), EFFECTS(PATH(1), PATH(3))},
    [SYS_listxattrat_] = {ARGUMENTS(5), EFFECTS(PATH(1), OUT_RESULT(3, 4, char))},
    [SYS_removexattrat_] = {ARGUMENTS(4), EFFECTS(PATH(1), PATH(3))},
    [SYS_file_getattr_] = {ARGUMENTS(5), EFFECTS(PATH(1), OUT_ARRAY(2, 3, char))},
    [SYS_file_setattr_] = {ARGUMENTS(5), EFFECTS(PATH(1), IN_ARRAY(2, 3, char))},
    [SYS_cachestat_] = {ARGUMENTS(4), EFFECTS(IN(1, u64[2]), OUT(2, CacheStatistics))},

    /* File systems. A mount may wait for a thread that serves it. */
    [SYS_mount] = {ARGUMENTS(5), BLOCKS, EFFECTS(PATH(0), PATH(1))},
    [SYS_umount2] = {ARGUMENTS(2), BLOCKS, EFFECTS(PATH(0))},
    [SYS_pivot_root] = {ARGUMENTS(2), EFFECTS(PATH(0), PATH(1))},
    [SYS_open_tree] = {ARGUMENTS(3), EFFECTS(PATH(1))},
    [SYS_open_tree_attr_] = {ARGUMENTS(5), EFFECTS(PATH(1), IN_ARRAY(3, 4, char))},
    [SYS_move_mount] = {ARGUMENTS(5), EFFECTS(PATH(1), PATH(3))},
    [SYS_mount_setattr] = {ARGUMENTS(5), EFFECTS(PATH(1), IN_ARRAY(3, 4, char))},
    [SYS_fsopen] = {ARGUMENTS(2), EFFECTS(PATH(0))},
    [SYS_fspick] = {ARGUMENTS(3), EFFECTS(PATH(1))},
    [SYS_fsconfig] = {ARGUMENTS(5), BLOCKS, EFFECTS(PATH(2))},
    [SYS_fsmount] = {ARGUMENTS(3)},
    [SYS_statmount_] = {ARGUMENTS(4), EFFECTS(UPDATED_ARRAY(1, 2, char))},
    [SYS_listmount_] = {ARGUMENTS(4), EFFECTS(OUT_RESULT(1, 2, u64))},
    [SYS_ustat] = {ARGUMENTS(2), EFFECTS(OUT(1, FileSystemStatistics))},
    [SYS_quotactl] = {COMMANDS(0, ~0xffU, quotactl_commands)},
    [SYS_quotactl_fd] = {COMMANDS(1, ~0xffU, quotactl_commands)},

    /* Sockets and queues */
    [SYS_socket] = {ARGUMENTS(3)},
    [SYS_socketpair] = {ARGUMENTS(4), BY(DESCRIPTORS), EFFECTS(OUT(3, int[2]))},
    [SYS_bind] = {ARGUMENTS(3), .flow = FLOW_BIND, EFFECTS(IN_ARRAY(1, 2, char))},
    [SYS_listen] = {ARGUMENTS(2)},
    [SYS_connect] = {ARGUMENTS(3), BLOCKS, .flow = FLOW_CONNECT, EFFECTS(IN_ARRAY(1, 2, char))},
    [SYS_accept] = {ARGUMENTS(3), BLOCKS, .flow = FLOW_ACCEPT, EFFECTS(OUT_SOCKLEN(1, 2))},
    [SYS_accept4] = {ARGUMENTS(4), BLOCKS, .flow = FLOW_ACCEPT, EFFECTS(OUT_SOCKLEN(1, 2))},
    [SYS_shutdown] = {ARGUMENTS(2)},
    [SYS_getsockname] = {ARGUMENTS(3), EFFECTS(OUT_SOCKLEN(1, 2))},
    [SYS_getpeername] = {ARGUMENTS(3), EFFECTS(OUT_SOCKLEN(1, 2))},
    [SYS_getsockopt] = {COMMANDS(1, ~0U, getsockopt_levels)},
    [SYS_setsockopt] = {COMMANDS(1, ~0U, setsockopt_levels)},
    [SYS_mq_open] = {ARGUMENTS(4), EFFECTS(PATH(0))},
    [SYS_mq_unlink] = {ARGUMENTS(1), EFFECTS(PATH(0))},
    [SYS_mq_timedsend] = {ARGUMENTS(5), BLOCKS, EFFECTS(IN_ARRAY(1, 2, char))},
    [SYS_mq_timedreceive] = {ARGUMENTS(5), BLOCKS, EFFECTS(OUT_RESULT(1, 2, char), OUT(3, unsigned))},
    [SYS_mq_getsetattr] = {ARGUMENTS(3), EFFECTS(OUT(2, struct mq_attr))},
    [SYS_mq_notify] = {ARGUMENTS(2)},

    /* System V IPC. shmget, shmat and shmdt are under Memory. */
    [SYS_shmctl] = {COMMANDS(1, ~0U, shmctl_commands)},
    [SYS_semget] = {ARGUMENTS(3)},
    [SYS_semop] = {ARGUMENTS(3), BLOCKS, EFFECTS(IN_ARRAY(1, 2, struct sembuf))},
    [SYS_semtimedop] = {ARGUMENTS(4), BLOCKS, EFFECTS(IN_ARRAY(1, 2, struct sembuf))},
    [SYS_semctl] = {COMMANDS(2, ~0U, semctl_commands)},
    [SYS_msgget] = {ARGUMENTS(2)},
    [SYS_msgsnd] = {ARGUMENTS(4), BLOCKS, EFFECTS(IN_MESSAGE(1, 2, long))},
    [SYS_msgrcv] = {ARGUMENTS(5), BLOCKS, EFFECTS(OUT_MESSAGE(1, 2, long))},
    [SYS_msgctl] = {COMMANDS(1, ~0U, msgctl_commands)},

    /* Asynchronous I/O */
    [SYS_io_setup] = {ARGUMENTS(2), BY(AIO), EFFECTS(OUT(1, aio_context_t))},
    [SYS_io_destroy] = {ARGUMENTS(1), BY(AIO)},
    [SYS_io_submit] = {ARGUMENTS(3), BY(AIO), EFFECTS(IN_NESTED(2), OUT_NESTED(2)), NESTED_READS(nested_requests),
                       NESTED_WRITES(nested_request_buffers)},
    [SYS_io_cancel] = {ARGUMENTS(3), BY(AIO)},
    [SYS_io_getevents] = {ARGUMENTS(5), BLOCKS, BY(AIO), EFFECTS(OUT_RESULT(3, 2, struct io_event))},
    [SYS_io_pgetevents] = {ARGUMENTS(6), BLOCKS, BY(AIO), EFFECTS(OUT_RESULT(3, 2, struct io_event))},

    /* Waiting */
    [SYS_poll] = {ARGUMENTS(3), BLOCKS, EFFECTS(UPDATED_ARRAY(0, 1, struct pollfd))},
    [SYS_ppoll] = {ARGUMENTS(5), BLOCKS, BY(SIGNALS),
                   EFFECTS(UPDATED_ARRAY(0, 1, struct pollfd), UPDATED(2, struct timespec))},
    [SYS_select] = {ARGUMENTS(5), BLOCKS,
                    EFFECTS(OUT_FD_SET(1), OUT_FD_SET(2), OUT_FD_SET(3), UPDATED(4, struct timeval))},
    [SYS_pselect6] = {ARGUMENTS(6), BLOCKS, BY(SIGNALS),
                      EFFECTS(OUT_FD_SET(1), OUT_FD_SET(2), OUT_FD_SET(3), UPDATED(4, struct timespec))},
    [SYS_epoll_create] = {ARGUMENTS(1)},
    [SYS_epoll_create1] = {ARGUMENTS(1)},
    [SYS_epoll_ctl] = {ARGUMENTS(4), EFFECTS(IN(3, struct epoll_event))},
    [SYS_epoll_wait] = {ARGUMENTS(4), BLOCKS, EFFECTS(OUT_RESULT(1, 2, struct epoll_event))},
    [SYS_epoll_pwait] = {ARGUMENTS(6), BLOCKS, BY(SIGNALS), EFFECTS(OUT_RESULT(1, 2, struct epoll_event))},
    [SYS_epoll_pwait2] = {ARGUMENTS(6), BLOCKS, BY(SIGNALS), EFFECTS(OUT_RESULT(1, 2, struct epoll_event))},
    [SYS_futex] = {COMMANDS(1, (u32)FUTEX_CMD_MASK, futex_commands)},
    [SYS_pause] = {ARGUMENTS(0), BLOCKS},
    [SYS_nanosleep] = {ARGUMENTS(2), BLOCKS, EFFECTS(IN(0, struct timespec), UPDATED(1, struct timespec))},
    [SYS_clock_nanosleep] = {ARGUMENTS(4), BLOCKS, EFFECTS(IN(2, struct timespec), UPDATED(3, struct timespec))},
    [SYS_wait4] = {ARGUMENTS(4), BLOCKS, EFFECTS(OUT(1, int), OUT(3, struct rusage))},
    [SYS_waitid] = {ARGUMENTS(5), BLOCKS, EFFECTS(UPDATED(2, siginfo_t), OUT(4, struct rusage))},

    /* Clocks and timers */
    [SYS_time] = {ARGUMENTS(1), BY(CLOCK), EFFECTS(OUT(0, time_t))},
    [SYS_gettimeofday] = {ARGUMENTS(2), BY(CLOCK), EFFECTS(OUT(0, struct timeval), OUT(1, struct timezone))},
    [SYS_clock_gettime] = {ARGUMENTS(2), BY(CLOCK), EFFECTS(OUT(1, struct timespec))},
    [SYS_clock_getres] = {ARGUMENTS(2), EFFECTS(OUT(1, struct timespec))},
    [SYS_settimeofday] = {ARGUMENTS(2), EFFECTS(IN(0, struct timeval))},
    [SYS_clock_settime] = {ARGUMENTS(2), EFFECTS(IN(1, struct timespec))},
    [SYS_adjtimex] = {ARGUMENTS(1), EFFECTS(OUT(0, struct timex))},
    [SYS_clock_adjtime] = {ARGUMENTS(2), EFFECTS(OUT(1, struct timex))},
    [SYS_times] = {ARGUMENTS(1), EFFECTS(OUT(0, struct tms))},
    [SYS_alarm] = {ARGUMENTS(1)},
    [SYS_getitimer] = {ARGUMENTS(2), EFFECTS(OUT(1, struct itimerval))},
    [SYS_setitimer] = {ARGUMENTS(3), EFFECTS(IN(1, struct itimerval), OUT(2, struct itimerval))},
    [SYS_timer_create] = {ARGUMENTS(3), EFFECTS(OUT(2, int))},
    [SYS_timer_settime] = {ARGUMENTS(4), EFFECTS(IN(2, struct itimerspec), OUT(3, struct itimerspec))},
    [SYS_timer_gettime] = {ARGUMENTS(2), EFFECTS(OUT(1, struct itimerspec))},
    [SYS_timer_getoverrun] = {ARGUMENTS(1)},
    [SYS_timer_delete] = {ARGUMENTS(1)},
    [SYS_timerfd_create] = {ARGUMENTS(2)},
    [SYS_timerfd_settime] = {ARGUMENTS(4), EFFECTS(IN(2, struct itimerspec), OUT(3, struct itimerspec))},
    [SYS_timerfd_gettime] = {ARGUMENTS(2), EFFECTS(OUT(1, struct itimerspec))},

    /* Signals */
    [SYS_rt_sigaction] = {ARGUMENTS(4), BY(SIGNALS), EFFECTS(IN(1, Action), OUT(2, Action))},
    [SYS_rt_sigprocmask] = {ARGUMENTS(4), BY(SIGNALS), EFFECTS(IN(1, u64), OUT(2, u64))},
    [SYS_rt_sigpending] = {ARGUMENTS(2), BY(SIGNALS), EFFECTS(OUT(0, u64))},
    [SYS_rt_sigsuspend] = {ARGUMENTS(2), BLOCKS, BY(SIGNALS), EFFECTS(IN(0, u64))},
    [SYS_rt_sigtimedwait] = {ARGUMENTS(4), BLOCKS, BY(SIGNALS), EFFECTS(IN(0, u64), OUT(1, siginfo_t))},
    [SYS_rt_sigreturn] = {ARGUMENTS(0), BY(SIGNALS)},
    [SYS_sigaltstack] = {ARGUMENTS(2), BY(SIGNALS), EFFECTS(OUT(1, stack_t))},
    [SYS_signalfd] = {ARGUMENTS(3), EFFECTS(IN(1, u64))},
    [SYS_signalfd4] = {ARGUMENTS(4), EFFECTS(IN(1, u64))},
    [SYS_kill] = {ARGUMENTS(2)},
    [SYS_tkill] = {ARGUMENTS(2)},
    [SYS_tgkill] = {ARGUMENTS(3)},
    [SYS_rt_sigqueueinfo] = {ARGUMENTS(3)},
    [SYS_rt_tgsigqueueinfo] = {ARGUMENTS(4)},
    [SYS_pidfd_send_signal] = {ARGUMENTS(4)},

    /* Memory */
    [SYS_brk] = {ARGUMENTS(1), BY(MEMORY)},
    [SYS_mmap] = {ARGUMENTS(6), BY(MEMORY)},
    [SYS_munmap] = {ARGUMENTS(2), BY(MEMORY)},
    [SYS_mprotect] = {ARGUMENTS(3), BY(MEMORY)},
    [SYS_mremap] = {ARGUMENTS(4), BY(MEMORY)},
    [SYS_madvise] = {ARGUMENTS(3), BY(MEMORY)},
    [SYS_msync] = {ARGUMENTS(3)},
    [SYS_mincore] = {ARGUMENTS(3), EFFECTS(OUT_PER_PAGE(2, 1))},
    [SYS_mlock] = {ARGUMENTS(2)},
    [SYS_mlock2] = {ARGUMENTS(3)},
    [SYS_munlock] = {ARGUMENTS(2)},
    [SYS_mlockall] = {ARGUMENTS(1)},
    [SYS_munlockall] = {ARGUMENTS(0)},
    [SYS_get_mempolicy] = {ARGUMENTS(5), EFFECTS(UPDATED(0, int), OUT_NESTED(1)), NESTED_WRITES(nested_node_mask)},
    [SYS_set_mempolicy] = {ARGUMENTS(3)},
    [SYS_set_mempolicy_home_node] = {ARGUMENTS(4)},
    [SYS_mbind] = {ARGUMENTS(6)},
    [SYS_migrate_pages] = {ARGUMENTS(4)},
    [SYS_move_pages] = {ARGUMENTS(6), EFFECTS(UPDATED_ARRAY(4, 1, int))},
    [SYS_process_vm_readv] = {ARGUMENTS(6), EFFECTS(OUT_NESTED(1)), NESTED_WRITES(nested_local_vector)},
    [SYS_process_vm_writev] = {ARGUMENTS(6), BY(SPECIAL_CASE), EFFECTS(OUT_NESTED(3)),
                               NESTED_WRITES(nested_remote_vector)},
    [SYS_process_madvise] = {COMMANDS(3, ~0U, process_madvise_commands)},
    [SYS_process_mrelease] = {ARGUMENTS(2)},
    [SYS_membarrier] = {ARGUMENTS(2)},
    [SYS_shmget] = {ARGUMENTS(3)},
    [SYS_shmat] = {ARGUMENTS(3), BY(MEMORY)},
    [SYS_shmdt] = {ARGUMENTS(1), BY(MEMORY)},

    /* The process */
    [SYS_clone] = {ARGUMENTS(5), BY(PROCESSES)},
    [SYS_fork] = {ARGUMENTS(0), BY(PROCESSES)},
    [SYS_vfork] = {ARGUMENTS(0), BY(PROCESSES)},
    [SYS_execve] = {ARGUMENTS(3), BY(PROCESSES), EFFECTS(PATH(0))},
    [SYS_execveat] = {ARGUMENTS(5), BY(PROCESSES), EFFECTS(PATH(1))},
    [SYS_exit] = {ARGUMENTS(1), BY(PROCESSES)},
    [SYS_exit_group] = {ARGUMENTS(1), BY(PROCESSES)},
    [SYS_getpid] = {ARGUMENTS(0)},
    [SYS_getppid] = {ARGUMENTS(0)},
    [SYS_gettid] = {ARGUMENTS(0)},
    [SYS_getpgrp] = {ARGUMENTS(0)},
    [SYS_getpgid] = {ARGUMENTS(1)},
    [SYS_setpgid] = {ARGUMENTS(2)},
    [SYS_getsid] = {ARGUMENTS(1)},
    [SYS_setsid] = {ARGUMENTS(0)},
    [SYS_getuid] = {ARGUMENTS(0)},
    [SYS_geteuid] = {ARGUMENTS(0)},
    [SYS_getgid] = {ARGUMENTS(0)},
    [SYS_getegid] = {ARGUMENTS(0)},
    [SYS_getresuid] = {ARGUMENTS(3), EFFECTS(OUT(0, uid_t), OUT(1, uid_t), OUT(2, uid_t))},
    [SYS_getresgid] = {ARGUMENTS(3), EFFECTS(OUT(0, gid_t), OUT(1, gid_t), OUT(2, gid_t))},
    [SYS_getgroups] = {ARGUMENTS(2), EFFECTS(OUT_RESULT(1, 0, gid_t))},
    [SYS_setuid] = {ARGUMENTS(1)},
    [SYS_setgid] = {ARGUMENTS(1)},
    [SYS_setreuid] = {ARGUMENTS(2)},
    [SYS_setregid] = {ARGUMENTS(2)},
    [SYS_setresuid] = {ARGUMENTS(3)},
    [SYS_setresgid] = {ARGUMENTS(3)},
    [SYS_setfsuid] = {ARGUMENTS(1)},
    [SYS_setfsgid] = {ARGUMENTS(1)},
    [SYS_setgroups] = {ARGUMENTS(2), EFFECTS(IN_ARRAY(1, 0, gid_t))},
    [SYS_capget] = {ARGUMENTS(2),
                    EFFECTS(UPDATED(0, struct __user_cap_header_struct), OUT(1, struct __user_cap_data_struct[2]))},
    [SYS_capset] = {ARGUMENTS(2), EFFECTS(UPDATED(0, struct __user_cap_header_struct))},
    [SYS_uname] = {ARGUMENTS(1), EFFECTS(OUT(0, struct utsname))},
    [SYS_sysinfo] = {ARGUMENTS(1), EFFECTS(OUT(0, struct sysinfo))},
    [SYS_getrusage] = {ARGUMENTS(2), EFFECTS(OUT(1, struct rusage))},
    [SYS_getrlimit] = {ARGUMENTS(2), EFFECTS(OUT(1, struct rlimit))},
    [SYS_setrlimit] = {ARGUMENTS(2), BY(MEMORY), EFFECTS(IN(1, struct rlimit))},
    [SYS_prlimit64] = {ARGUMENTS(4), BY(MEMORY), EFFECTS(IN(2, struct rlimit), OUT(3, struct rlimit))},
    [SYS_getpriority] = {ARGUMENTS(2)},
    [SYS_setpriority] = {ARGUMENTS(3)},
    [SYS_ioprio_get] = {ARGUMENTS(2)},
    [SYS_ioprio_set] = {ARGUMENTS(3)},
    [SYS_getcpu] = {ARGUMENTS(2), EFFECTS(OUT(0, unsigned), OUT(1, unsigned))},
    [SYS_sched_yield] = {ARGUMENTS(0), BY(THREADS)},
    [SYS_sched_getaffinity] = {ARGUMENTS(3), EFFECTS(OUT_RESULT(2, 1, char))},
    [SYS_sched_setaffinity] = {ARGUMENTS(3), EFFECTS(IN_ARRAY(2, 1, char))},
    [SYS_sched_getparam] = {ARGUMENTS(2), EFFECTS(OUT(1, int))},
    [SYS_sched_setparam] = {ARGUMENTS(2), EFFECTS(IN(1, int))},
    [SYS_sched_getscheduler] = {ARGUMENTS(1)},
    [SYS_sched_setscheduler] = {ARGUMENTS(3), EFFECTS(IN(2, int))},
    [SYS_sched_get_priority_max] = {ARGUMENTS(1)},
    [SYS_sched_get_priority_min] = {ARGUMENTS(1)},
    [SYS_sched_rr_get_interval] = {ARGUMENTS(2), EFFECTS(OUT(1, struct timespec))},
    [SYS_sched_getattr] = {ARGUMENTS(4), EFFECTS(OUT_ARRAY(1, 2, char))},
    [SYS_sched_setattr] = {ARGUMENTS(3), EFFECTS(UPDATED(1, u32))},
    [SYS_perf_event_open] = {ARGUMENTS(5), EFFECTS(UPDATED(0, u32[2]))}, /* With E2BIG it writes its size. */
    [SYS_kcmp] = {ARGUMENTS(5)},
    [SYS_listns_] = {ARGUMENTS(4), EFFECTS(OUT_RESULT(1, 2, u64))},
    [SYS_personality] = {ARGUMENTS(1)},
    [SYS_set_tid_address] = {ARGUMENTS(1), BY(THREADS)},
    [SYS_set_robust_list] = {ARGUMENTS(2), BY(THREADS)},
    [SYS_get_robust_list] = {ARGUMENTS(3), BY(SPECIAL_CASE), EFFECTS(OUT(1, u64), OUT(2, u64))},
    [SYS_unshare] = {ARGUMENTS(1), BY(PROCESSES)},
    [SYS_setns] = {ARGUMENTS(2), BY(PROCESSES)},
    [SYS_seccomp] = {COMMANDS(0, ~0U, seccomp_commands)},
    [SYS_ptrace] = {COMMANDS(0, ~0U, ptrace_commands)},
    [SYS_prctl] = {COMMANDS(0, ~0U, prctl_commands)},
    [SYS_arch_prctl] = {COMMANDS(0, ~0U, arch_prctl_commands)},

    /* Security */
    [SYS_add_key] = {ARGUMENTS(5), EFFECTS(PATH(0), PATH(1), IN_ARRAY(2, 3, char))},
    [SYS_request_key] = {ARGUMENTS(4), BLOCKS, EFFECTS(PATH(0), PATH(1), PATH(2))},
    [SYS_keyctl] = {COMMANDS(0, ~0U, keyctl_commands)},
    [SYS_landlock_create_ruleset] = {ARGUMENTS(3), EFFECTS(IN_ARRAY(0, 1, char))},
    [SYS_landlock_add_rule] = {ARGUMENTS(4)},
    [SYS_landlock_restrict_self] = {ARGUMENTS(2)},
    [SYS_lsm_get_self_attr_] = {ARGUMENTS(4), EFFECTS(UPDATED(2, u32), UPDATED_NESTED(1)),
                                NESTED_WRITES(nested_security_contexts)},
    [SYS_lsm_set_self_attr_] = {ARGUMENTS(4), EFFECTS(IN_ARRAY(1, 2, char))},
    [SYS_lsm_list_modules_] = {ARGUMENTS(3), EFFECTS(OUT_SOCKLEN(0, 1), UPDATED(1, u32))},

    /* The machine */
    [SYS_sethostname] = {ARGUMENTS(2), EFFECTS(IN_ARRAY(0, 1, char))},
    [SYS_setdomainname] = {ARGUMENTS(2), EFFECTS(IN_ARRAY(0, 1, char))},
    [SYS_syslog] = {COMMANDS(0, ~0U, syslog_commands)},
    [SYS_acct] = {ARGUMENTS(1), EFFECTS(PATH(0))},
    [SYS_swapon] = {ARGUMENTS(2), BLOCKS, EFFECTS(PATH(0))},
    [SYS_swapoff] = {ARGUMENTS(1), BLOCKS, EFFECTS(PATH(0))},
    [SYS_init_module] = {ARGUMENTS(3), BLOCKS, EFFECTS(PATH(2))},
    [SYS_finit_module] = {ARGUMENTS(3), BLOCKS, EFFECTS(PATH(1))},
    [SYS_delete_module] = {ARGUMENTS(2), BLOCKS, EFFECTS(PATH(0))},
    [SYS_kexec_load] = {ARGUMENTS(4)},
    [SYS_kexec_file_load] = {ARGUMENTS(5)},
    [SYS_reboot] = {ARGUMENTS(3)},
    [SYS_vhangup] = {ARGUMENTS(0)},

    /* With these the kernel would write the program's memory at moments that no log can name. */
    [SYS_rseq] = {ABSENT},
    [SYS_rseq_slice_yield_] = {ABSENT},
    [SYS_io_uring_setup] = {REFUSED(ENOSYS)},
    [SYS_io_uring_enter] = {REFUSED(ENOSYS)},
    [SYS_io_uring_register] = {REFUSED(ENOSYS)},
    [SYS_userfaultfd] = {REFUSED(ENOSYS)},
    [SYS_bpf] = {REFUSED(EPERM)},

    /* These would keep the agent from reading or changing the program's memory. */
    [SYS_memfd_secret] = {REFUSED(ENOSYS)},
    [SYS_mseal_] = {ABSENT},
    [SYS_map_shadow_stack_] = {ABSENT},
    [SYS_pkey_alloc] = {ABSENT},
    [SYS_pkey_free] = {ABSENT},
    [SYS_pkey_mprotect] = {ABSENT},

    /* They would let the program read devices without a syscall. */
    [SYS_iopl] = {REFUSED(EPERM)},
    [SYS_ioperm] = {REFUSED(EPERM)},

    /* These have simpler forms. */
    [SYS_clone3] = {ABSENT},
    [SYS_futex_wait_] = {ABSENT},
    [SYS_futex_wake_] = {ABSENT},
    [SYS_futex_requeue_] = {ABSENT},
    [SYS_futex_waitv] = {REFUSED(ENOSYS)},

    /* It is deprecated, and fills a buffer whose size it is not told. */
    [SYS_sysfs] = {REFUSED(ENOSYS)},

    /* Only the kernel's own code makes these. */
    [SYS_restart_syscall] = {ABSENT},
    [SYS_uretprobe_] = {ABSENT},
    [SYS_uprobe_] = {ABSENT},

    /* Linux has dropped these, or never had them on x86-64. */
    [SYS__sysctl] = {ABSENT},
    [SYS_afs_syscall] = {ABSENT},
    [SYS_create_module] = {ABSENT},
    [SYS_epoll_ctl_old] = {ABSENT},
    [SYS_epoll_wait_old] = {ABSENT},
    [SYS_get_kernel_syms] = {ABSENT},
    [SYS_get_thread_area] = {ABSENT},
    [SYS_getpmsg] = {ABSENT},
    [SYS_lookup_dcookie] = {ABSENT},
    [SYS_nfsservctl] = {ABSENT},
    [SYS_putpmsg] = {ABSENT},
    [SYS_query_module] = {ABSENT},
    [SYS_security] = {ABSENT},
    [SYS_set_thread_area] = {ABSENT},
    [SYS_tuxcall] = {ABSENT},
    [SYS_uselib] = {ABSENT},
    [SYS_vserver] = {ABSENT},

    /* A program that makes these cannot do without them, and replay cannot repeat what they do. */
    [SYS_modify_ldt] = {CUT},
    [SYS_remap_file_pages] = {CUT},
};

static const Syscall *entry_by_number(u32 number) {
  static const Syscall newer = {REFUSED(ENOSYS), .is_default = true}, unassigned = {ABSENT, .is_default = true};
  if (number < COUNT(table)) return table[number].known ? &table[number] : &unassigned;
  return number < FIRST_X32_NUMBER ? &newer : &unassigned;
}

static u32 selected(const Syscall *entry, const Call *call) {
  return call->arguments[entry->selector] & entry->selector_mask;
}

static const Syscall *entry_by_command(const Syscall *entry, const Call *call) {
  const Command *command = entry->commands;
  while (command->entry.known && !command->entry.is_default && command->value != selected(entry, call)) command++;
  return &command->entry;
}

const Syscall *syscall_lookup(const Call *call) {
  const Syscall *entry = entry_by_number(call->number);
  while (entry->commands || entry->choose) entry = entry->choose ? entry->choose(call) : entry_by_command(entry, call);
  return entry->known && entry->handling != HANDLED_AS_CUT ? entry : NULL;
}

u64 call_command(const Call *call) {
  const Syscall *entry = entry_by_number(call->number);
  if (call->number == SYS_getsockopt || call->number == SYS_setsockopt) entry = entry_by_command(entry, call);
  return entry->commands ? selected(entry, call) : NO_COMMAND;
}
