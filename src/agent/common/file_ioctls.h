/* Requests of ioctl that change the contents of a file, and that the common headers lack. */
#pragma once
#include <asm/ioctl.h>

#include "common/base.h"

/* The kernel's struct space_resv. */
typedef struct {
  int16_t type, whence;
  i64 start, length;
  u32 unused[6];
} SpaceReservation;

#define FS_IOC_UNRESVSP_ _IOW('X', 41, SpaceReservation)
#define FS_IOC_UNRESVSP64_ _IOW('X', 43, SpaceReservation)
#define FS_IOC_ZERO_RANGE_ _IOW('X', 57, SpaceReservation)

#define EXT4_IOC_MOVE_EXT_ _IOWR('f', 15, char[40])
#define EXT4_IOC_SWAP_BOOT_ _IO('f', 17)
#define F2FS_IOC_MOVE_RANGE_ _IOWR(0xf5, 9, char[32])
#define XFS_IOC_SWAPEXT_ _IOWR('X', 109, char[192])
#define XFS_IOC_EXCHANGE_RANGE_ _IOW('X', 129, char[40])
#define XFS_IOC_COMMIT_RANGE_ _IOW('X', 131, char[88])
