/* The commands of System V IPC, keys and quotas, in the notation of table.h. */
#include <linux/dqblk_xfs.h>
#include <linux/keyctl.h>
#include <linux/quota.h>
#include <sys/msg.h>
#include <sys/sem.h>
#include <sys/shm.h>

#include "common/nested.h"
#include "common/table.h"

const Command shmctl_commands[] = {
    {IPC_RMID, {ARGUMENTS(2)}},
    {IPC_SET, {ARGUMENTS(3)}},
    {IPC_STAT, {ARGUMENTS(3), EFFECTS(OUT(2, struct shmid_ds))}},
    {SHM_STAT, {ARGUMENTS(3), EFFECTS(OUT(2, struct shmid_ds))}},
    {SHM_STAT_ANY, {ARGUMENTS(3), EFFECTS(OUT(2, struct shmid_ds))}},
    {IPC_INFO, {ARGUMENTS(3), EFFECTS(OUT(2, struct shminfo))}},
    {SHM_INFO, {ARGUMENTS(3), EFFECTS(OUT(2, struct shm_info))}},
    {SHM_LOCK, {ARGUMENTS(2)}},
    {SHM_UNLOCK, {ARGUMENTS(2)}},
    OTHERWISE(REFUSED(EINVAL)),
};

const Command semctl_commands[] = {
    {IPC_RMID, {ARGUMENTS(3)}},
    {IPC_SET, {ARGUMENTS(4)}},
    {IPC_STAT, {ARGUMENTS(4), EFFECTS(OUT(3, struct semid_ds))}},
    {SEM_STAT, {ARGUMENTS(4), EFFECTS(OUT(3, struct semid_ds))}},
    {SEM_STAT_ANY, {ARGUMENTS(4), EFFECTS(OUT(3, struct semid_ds))}},
    {IPC_INFO, {ARGUMENTS(4), EFFECTS(OUT(3, struct seminfo))}},
    {SEM_INFO, {ARGUMENTS(4), EFFECTS(OUT(3, struct seminfo))}},
    {GETPID, {ARGUMENTS(3)}},
    {GETVAL, {ARGUMENTS(3)}},
    {GETNCNT, {ARGUMENTS(3)}},
    {GETZCNT, {ARGUMENTS(3)}},
    {GETALL, {ARGUMENTS(4), BY(SPECIAL_CASE)}},
    {SETVAL, {ARGUMENTS(4)}},
    {SETALL, {ARGUMENTS(4)}},
    OTHERWISE(REFUSED(EINVAL)),
};

const Command msgctl_commands[] = {
    {IPC_RMID, {ARGUMENTS(2)}},
    {IPC_SET, {ARGUMENTS(3)}},
    {IPC_STAT, {ARGUMENTS(3), EFFECTS(OUT(2, struct msqid_ds))}},
    {MSG_STAT, {ARGUMENTS(3), EFFECTS(OUT(2, struct msqid_ds))}},
    {MSG_STAT_ANY, {ARGUMENTS(3), EFFECTS(OUT(2, struct msqid_ds))}},
    {IPC_INFO, {ARGUMENTS(3), EFFECTS(OUT(2, struct msginfo))}},
    {MSG_INFO, {ARGUMENTS(3), EFFECTS(OUT(2, struct msginfo))}},
    OTHERWISE(REFUSED(EINVAL)),
};

const Command keyctl_commands[] = {
    {KEYCTL_GET_KEYRING_ID, {ARGUMENTS(3)}},
    {KEYCTL_JOIN_SESSION_KEYRING, {ARGUMENTS(2), EFFECTS(PATH(1))}},
    {KEYCTL_UPDATE, {ARGUMENTS(4), EFFECTS(IN_ARRAY(2, 3, char))}},
    {KEYCTL_REVOKE, {ARGUMENTS(2)}},
    {KEYCTL_CHOWN, {ARGUMENTS(4)}},
    {KEYCTL_SETPERM, {ARGUMENTS(3)}},
    {KEYCTL_DESCRIBE, {ARGUMENTS(4), EFFECTS(OUT_RESULT(2, 3, char))}},
    {KEYCTL_CLEAR, {ARGUMENTS(2)}},
    {KEYCTL_LINK, {ARGUMENTS(3)}},
    {KEYCTL_UNLINK, {ARGUMENTS(3)}},
    {KEYCTL_SEARCH, {ARGUMENTS(5), EFFECTS(PATH(2), PATH(3))}},
    {KEYCTL_READ, {ARGUMENTS(4), EFFECTS(OUT_RESULT(2, 3, char))}},
    {KEYCTL_INSTANTIATE, {ARGUMENTS(5), EFFECTS(IN_ARRAY(2, 3, char))}},
    {KEYCTL_NEGATE, {ARGUMENTS(4)}},
    {KEYCTL_SET_REQKEY_KEYRING, {ARGUMENTS(2)}},
    {KEYCTL_SET_TIMEOUT, {ARGUMENTS(3)}},
    {KEYCTL_ASSUME_AUTHORITY, {ARGUMENTS(2)}},
    {KEYCTL_GET_SECURITY, {ARGUMENTS(4), EFFECTS(OUT_RESULT(2, 3, char))}},
    {KEYCTL_SESSION_TO_PARENT, {ARGUMENTS(1)}},
    {KEYCTL_REJECT, {ARGUMENTS(5)}},
    {KEYCTL_INSTANTIATE_IOV, {ARGUMENTS(5)}},
    {KEYCTL_INVALIDATE, {ARGUMENTS(2)}},
    {KEYCTL_GET_PERSISTENT, {ARGUMENTS(3)}},
    {KEYCTL_DH_COMPUTE, {ARGUMENTS(5), EFFECTS(OUT_RESULT(2, 3, char))}},
    {KEYCTL_PKEY_QUERY, {ARGUMENTS(5), EFFECTS(OUT(4, struct keyctl_pkey_query))}},
    {KEYCTL_PKEY_ENCRYPT, {ARGUMENTS(5), EFFECTS(OUT_NESTED(4)), NESTED_WRITES(nested_result_bytes)}},
    {KEYCTL_PKEY_DECRYPT, {ARGUMENTS(5), EFFECTS(OUT_NESTED(4)), NESTED_WRITES(nested_result_bytes)}},
    {KEYCTL_PKEY_SIGN, {ARGUMENTS(5), EFFECTS(OUT_NESTED(4)), NESTED_WRITES(nested_result_bytes)}},
    {KEYCTL_PKEY_VERIFY, {ARGUMENTS(5)}},
    {KEYCTL_RESTRICT_KEYRING, {ARGUMENTS(4), EFFECTS(PATH(2), PATH(3))}},
    {KEYCTL_MOVE, {ARGUMENTS(5)}},
    {KEYCTL_CAPABILITIES, {ARGUMENTS(3), EFFECTS(OUT_ARRAY(1, 2, char))}},
    {KEYCTL_WATCH_KEY, {ARGUMENTS(4)}},
    OTHERWISE(REFUSED(EOPNOTSUPP)),
};

/* The low bits hold the type of quota. */
#define QUOTA(command) QCMD((u32)(command), 0)

const Command quotactl_commands[] = {
    {QUOTA(Q_SYNC), {ARGUMENTS(2)}},
    {QUOTA(Q_QUOTAON), {ARGUMENTS(4)}},
    {QUOTA(Q_QUOTAOFF), {ARGUMENTS(2)}},
    {QUOTA(Q_GETFMT), {ARGUMENTS(4), EFFECTS(OUT(3, u32))}},
    {QUOTA(Q_GETINFO), {ARGUMENTS(4), EFFECTS(OUT(3, struct if_dqinfo))}},
    {QUOTA(Q_SETINFO), {ARGUMENTS(4)}},
    {QUOTA(Q_GETQUOTA), {ARGUMENTS(4), EFFECTS(OUT(3, struct if_dqblk))}},
    {QUOTA(Q_SETQUOTA), {ARGUMENTS(4)}},
    {QUOTA(Q_GETNEXTQUOTA), {ARGUMENTS(4), EFFECTS(OUT(3, struct if_nextdqblk))}},
    {QUOTA(Q_XQUOTAON), {ARGUMENTS(4)}},
    {QUOTA(Q_XQUOTAOFF), {ARGUMENTS(4)}},
    {QUOTA(Q_XGETQUOTA), {ARGUMENTS(4), EFFECTS(OUT(3, struct fs_disk_quota))}},
    {QUOTA(Q_XSETQLIM), {ARGUMENTS(4)}},
    {QUOTA(Q_XGETQSTAT), {ARGUMENTS(4), EFFECTS(OUT(3, struct fs_quota_stat))}},
    {QUOTA(Q_XQUOTARM), {ARGUMENTS(4)}},
    {QUOTA(Q_XQUOTASYNC), {ARGUMENTS(2)}},
    {QUOTA(Q_XGETQSTATV), {ARGUMENTS(4), EFFECTS(OUT(3, struct fs_quota_statv))}},
    {QUOTA(Q_XGETNEXTQUOTA), {ARGUMENTS(4), EFFECTS(OUT(3, struct fs_disk_quota))}},
    OTHERWISE(REFUSED(EINVAL)),
};
