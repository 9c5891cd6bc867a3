/** Starts programs when friday was run as `node friday.js`. They inherit what Node has left of the caller's state. */
import { spawn, type ChildProcess } from "node:child_process";
import { readdirSync, readlinkSync } from "node:fs";
import { CONTROL_FD } from "../agent/abi/protocol.js";
import { AGENT_PATH } from "../agent/link.js";
import { groupBy } from "../support/collections.js";
import type { Started, Starter } from "./agent-process.js";
import { commandOf, type Command } from "./command.js";
import { forwardSignals } from "./forward-signals.js";

/**
 * The descriptors above standard error that the caller passed. Node has marked them close-on-exec like its own, so the
 * two are told apart by kind: Node's are anonymous inodes, pipes of which it holds both ends, and /dev/null or a
 * terminal.
 */
function inheritedDescriptors(): number[] {
  const target = (fd: number): string => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return "anon_inode:the listing itself";
    }
  };
  const open = groupBy(readdirSync("/proc/self/fd").map(Number), target);
  return [...open]
    .filter(
      ([name, fds]) =>
        !/^anon_inode:|^\/dev\/(null|pts\/|tty)/.test(name) &&
        !(name.startsWith("pipe:") && fds.length === 2 && fds.every((fd) => fd > 2)),
    )
    .flatMap(([, fds]) => fds.filter((fd) => fd > 2));
}

export class NodeStarter implements Starter {
  private child: ChildProcess | undefined;
  private stopForwarding: (() => void) | undefined;
  private readonly stdio: ("pipe" | "ignore" | number)[];
  private readonly displacedFd: number | undefined;

  constructor() {
    const inherited = inheritedDescriptors();
    this.stdio = Array.from({ length: Math.max(CONTROL_FD, ...inherited) + 1 }, (_, fd) =>
      fd === CONTROL_FD ? "pipe" : fd < CONTROL_FD || inherited.includes(fd) ? fd : "ignore",
    );
    if (inherited.includes(CONTROL_FD)) {
      this.displacedFd = this.stdio.length;
      this.stdio.push(CONTROL_FD);
    }
  }

  callersCommand(): Command {
    return commandOf("self");
  }

  locate(path: string): string {
    return path;
  }

  start(): Promise<Started> {
    this.stopForwarding ??= forwardSignals(() => this.child);
    this.child = spawn(AGENT_PATH, [], { stdio: this.stdio });
    return Promise.resolve({ child: this.child, displacedFd: this.displacedFd });
  }

  close(): void {
    this.stopForwarding?.();
  }
}
