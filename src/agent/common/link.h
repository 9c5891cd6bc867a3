/* Messages to and from the agent's parent (protocol.ts). */
#pragma once
#include "common/base.h"

extern int link_in, link_out;

void link_send(u32 kind, const void *body, u64 size);
/* Waits for a message, whose body follows the header and lasts until the next call. Exits if the parent has. */
const MessageHeader *link_receive(void);
