/* Passes on what the program writes to its standard output and error. The log holds only a hash of that. */
#include "common/link.h"
#include "replay/replay.h"

#define STANDARD_OUTPUT 1
#define STANDARD_ERROR 2

bool output_is_written_by(const Call *call) {
  if (!call->entry || call->entry->flow != FLOW_SEND || call->entry->payload == PAYLOAD_NONE) return false;
  u32 fd = (u32)call->arguments[call->entry->fd];
  return fd == STANDARD_OUTPUT || fd == STANDARD_ERROR;
}

static void send_range(u64 address, u64 size, void *report) {
  for (u64 done = 0; done < size; done += MAX_READ)
    link_send_with(MESSAGE_OUTPUT, report, sizeof(OutputReport), (const u8 *)address + done,
                   min(size - done, MAX_READ));
}

void output_send(const Call *call, i64 result) {
  OutputReport report = {
      .fd = (u32)call->arguments[call->entry->fd], .thread = current_thread, .slices_started = slices_started};
  for (u64 i = 0; i < call_transfer_count(call, result); i++) {
    Transfer transfer = call_transfer(call, result, i);
    transfer_visit(&transfer, send_range, &report);
  }
}
