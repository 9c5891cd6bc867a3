/* Logs fingerprints of the program's state, which replay compares with its own. See fingerprints.c. */
#pragma once
#include "record/record.h"

/* Adds the chunk to the `start` event that announces them. */
void fingerprints_start(void);
void fingerprints_after_fork(void);
/* For a program whose memory is about to get contents that are not logged. */
void fingerprints_stop(void);
/* Comes before the call's entry event. Returns the hash of the registers for its exit event, or zero. */
u32 fingerprints_before_call(const Call *call, const Context *context);
/* Comes before the signal event of a fault. */
void fingerprints_before_fault(const siginfo_t *info, const Context *context, bool is_fatal);
