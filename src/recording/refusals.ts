/** The calls that friday answered with an error in the kernel's place. */
import { syscallName } from "../agent/link.js";
import { NO_COMMAND, type RefusalChunk } from "../agent/abi/log.js";
import { memo } from "../support/collections.js";
import { errnoText } from "../support/errors.js";
import type { Read } from "../support/struct.js";
import { hex } from "../support/text.js";

export type Refusal = Read<typeof RefusalChunk>;

export const describeRefusal = ({ number, command, error }: Refusal): string =>
  `${syscallName(number)}${command === NO_COMMAND ? "" : ` ${hex(command)}`} (${errnoText(error)})`;

/** How often a node was given each refusal. */
export class Refusals {
  private readonly counts = new Map<string, Refusal & { count: number }>();

  add(refusal: Refusal): void {
    memo(this.counts, describeRefusal(refusal), () => ({ ...refusal, count: 0 })).count++;
  }

  get all(): (Refusal & { count: number })[] {
    return [...this.counts.values()];
  }
}
