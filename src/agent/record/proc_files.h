/* proc_files.c */
#pragma once
#include "record/record.h"

typedef enum { PROC_MAPS, PROC_AUXV } ProcFile;

/* Takes the program's auxiliary vector. */
void proc_files_start(const void *vector, u64 size);
void proc_files_after_fork(void);
/* The program has just opened this file. If there is no room for a copy, it keeps the kernel's. */
void proc_files_replace(int fd, ProcFile file);
void proc_files_before_call(const Call *call);
/* prctl(PR_GET_AUXV) */
i64 proc_files_get_auxiliary(const Call *call);
