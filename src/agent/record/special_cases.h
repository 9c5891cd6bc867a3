#pragma once
#include "common/syscalls.h"

/* For the calls whose effect only the kernel can tell, so that the table cannot. */
i64 special_case_call(const Call *call);

/* unknown_ioctls.c */
i64 unknown_ioctl_call(const Call *call);

/* file_aliases.c */
i64 file_ioctl_call(const Call *call);
i64 open_by_handle_call(const Call *call);
