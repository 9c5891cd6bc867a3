/** Starts a node's agent and makes sure that it ends. This runs on the main thread, as it needs the event loop. */
import { spawn } from "node:child_process";
import type { Duplex } from "node:stream";
import { AGENT_PATH, MessageReader, describeFailure } from "../../agent/link.js";
import { CONTROL_FD, Message } from "../../agent/abi/protocol.js";
import type { Device } from "../../support/devices.js";
import { reason } from "../../support/errors.js";
import { sendSignal } from "../../support/signals.js";

export interface NodeOptions {
  /** The `replay` message. */
  request: Uint8Array;
}

/** After `ready`, the engine's thread talks to the agent directly, through an AgentConnection. */
export type NodeEvent = { kind: "ready"; pid: number } | { kind: "gone"; how: string };

export function nodeDevice({ request }: NodeOptions, emit: (event: NodeEvent) => void): Device<never> {
  // In a session of its own, where the terminal's signals do not reach it.
  const child = spawn(AGENT_PATH, [], {
    argv0: "friday-node",
    env: {},
    stdio: ["ignore", "ignore", "ignore", "pipe"],
    detached: true,
  });
  const socket = child.stdio?.[CONTROL_FD] as Duplex | undefined;
  const reader = new MessageReader();
  let greeted = false;
  socket?.on("error", () => {}); // The agent has died, which "exit" reports.
  socket?.on("data", (bytes: Buffer) => {
    reader.push(bytes);
    for (let message = reader.next(); message; message = reader.next()) {
      if (message.kind === Message.failed) emit({ kind: "gone", how: describeFailure(message.body) });
      else if (greeted) emit({ kind: "ready", pid: child.pid! });
      else socket.write(request);
      greeted = true;
    }
  });
  child.on("error", (error) => emit({ kind: "gone", how: `could not be started: ${reason(error)}` }));
  child.on("exit", (code, signal) =>
    setImmediate(emit, { kind: "gone", how: signal ? `was killed by ${signal}` : `exited with status ${code}` }),
  );
  // The nodes that it forks are in its group, and hold its socket too. So this waits for them all.
  let closed = false;
  const gone = new Promise<void>((resolve) => child.on("close", resolve).on("error", resolve)).then(() => {
    closed = true;
  });
  return {
    handle() {},
    close() {
      if (!closed && child.pid) sendSignal(-child.pid, "SIGKILL");
      return gone;
    },
  };
}
