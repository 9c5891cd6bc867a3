/* Calls that friday answers with an error, though the kernel might have served them. */
#include "common/link.h"
#include "record/threads.h"

#define MAX_REMEMBERED 64

static RefusalChunk reported[MAX_REMEMBERED];
static u32 reported_count;

/* A program may try again and again, and each report costs a connection. */
static bool is_new(const RefusalChunk *refusal) {
  for (u32 i = 0; i < min(reported_count, MAX_REMEMBERED); i++)
    if (memcmp(reported + i, refusal, sizeof *refusal) == 0) return false;
  reported[reported_count++ % MAX_REMEMBERED] = *refusal;
  return true;
}

i64 refuse_call(const Call *call, u64 command, int error) {
  RefusalChunk refusal = {call->number, (u32)error, command};
  parallel_lock();
  log_chunk(CHUNK_REFUSAL, &refusal, sizeof refusal, NULL, 0);
  if (log_is_cut() || !is_new(&refusal)) return -error;
  if (supervisor_connect() && link_send(MESSAGE_REFUSED, &refusal, sizeof refusal)) link_try_receive();
  supervisor_disconnect();
  return -error;
}
