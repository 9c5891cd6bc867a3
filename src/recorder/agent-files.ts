/** Opens in the supervisor a file that an agent has open. */
import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import { FileReference } from "../agent/abi/protocol.js";

export interface AgentFile {
  /** Under the root of the agent's process. */
  path: Buffer;
  /** The caller closes it. Absent if the supervisor cannot reach the file. */
  fd: number | undefined;
  /** Why the agent could not open it, or 0. */
  error: number;
  isRegular: boolean;
}

/** `body` is a FileReference and a path. /proc is closed to us if the process is not dumpable, or another user's. */
export function openAgentFile(thread: number, body: Buffer): AgentFile {
  const { device, inode, fd: theirs, error } = FileReference.read(body);
  const path = Buffer.from(body.subarray(FileReference.size));
  for (const candidate of error ? [] : [`/proc/${thread}/fd/${theirs}`, path]) {
    try {
      // Opening a FIFO would block, and a device might act on it.
      const found = statSync(candidate, { bigint: true });
      if (found.dev !== device || found.ino !== inode) continue;
      if (!found.isFile()) return { path, fd: undefined, error, isRegular: false };
      const fd = openSync(candidate, "r");
      if (fstatSync(fd, { bigint: true }).ino === inode) return { path, fd, error, isRegular: true };
      closeSync(fd);
    } catch {
      // The other way may work.
    }
  }
  return { path, fd: undefined, error, isRegular: true };
}

export const ownPath = (fd: number): string => `/proc/self/fd/${fd}`;
