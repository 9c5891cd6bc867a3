/*
 * A planted fault in the network: with --flaky-link A,B, what B sends to A is lost most of the
 * time. The outages are counted in A's ticks, so each is long enough for A to give up on B however
 * slowly A runs.
 */
#include "chord.h"

enum { UP_TICKS = 15 };

static uint32_t phase; /* the link is up at first, and down for the rest of each cycle */

bool is_lost_on_link(const struct packet *packet) {
  return options.flaky_link && id == options.deaf_id && packet->sender.id == options.unheard_id &&
         phase >= UP_TICKS;
}

void link_tick(void) {
  uint32_t down_ticks = options.timeout_ticks + PING_TICKS + 1;
  phase = (phase + 1) % (UP_TICKS + down_ticks);
}
