/** The calls that friday answered with an error in the kernel's place. */
import { syscallName } from "../agent/link.js";
import { NO_COMMAND, type RefusalChunk } from "../agent/abi/log.js";
import { errnoText } from "../support/errors.js";
import type { Read } from "../support/struct.js";
import { hex } from "../support/text.js";

export type Refusal = Read<typeof RefusalChunk>;

export const describeRefusal = ({ number, command, error }: Refusal): string =>
  `${syscallName(number)}${command === NO_COMMAND ? "" : ` ${hex(command)}`} (${errnoText(error)})`;
