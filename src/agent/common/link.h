/* Messages to and from the agent's parent: the supervisor when recording, the debugger in replay (abi/protocol.ts). */
#pragma once
#include "common/base.h"

extern int link_in, link_out;

/* While recording, each exchange has a connection of its own. `fatal` calls this hook, if it is set, to make one. */
extern bool (*link_connect)(void);

/* Fails if the other side is gone. */
bool link_send(u32 kind, const void *body, u64 size);
bool link_send_with(u32 kind, const void *body, u64 size, const void *tail, u64 tail_size);
/* Waits for a message, whose body follows the header and lasts until the next call. Null if the other side is gone. */
const MessageHeader *link_try_receive(void);
/* The same, but exits if the other side is gone. */
const MessageHeader *link_receive(void);
