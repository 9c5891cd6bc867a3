/* What follows a cut. unrecorded.c tells how the program runs then. */
#pragma once
#include "record/record.h"

extern bool is_unrecorded;

/* detach.c */
extern volatile bool detach_is_wanted;
/* Marks this process as one that a tracer must ask to detach. */
void detach_start(void);
/* Leaves the program to the kernel. Each thread must come here. */
NORETURN void detach_for_good(Context *context);
/* Has the agent of the process that is to be traced detach. Returns false if that is this one. */
bool detach_before_ptrace(const Call *call);
/* ticks.c */
siginfo_t tick_info(void);
/* detach.c: looks at a tick, which may be such a request. */
void detach_notice_request(const siginfo_t *info);
