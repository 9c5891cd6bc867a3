import type { Timestamp } from "./event.js";

/** The unit of a timestamp that states none, if some usual unit makes it a date from 2001 to 2096. */
export const ticksPerSecond = (timestamp: Timestamp): number | undefined =>
  [1, 1e3, 1e6, 1e9].find((unit) => timestamp >= 1e9 * unit && timestamp < 4e9 * unit);
