/**
 * The part of a GDB session that needs the event loop, and so runs on the main thread: GDB itself on a pty, and the
 * socket on which it reaches the stub. It passes lines and packets to and from the MiSession on the engine's thread.
 */
import { createServer, type Socket } from "node:net";
import { spawn, type IPty } from "node-pty";
import type { Device } from "../src/support/devices.js";
import { reason } from "../src/support/errors.js";
import { sendSignal, signalName } from "../src/support/signals.js";
import { PacketReader, framePacket } from "./packets.js";

export interface GdbOptions {
  socketPath: string;
}

export type GdbCommand = { kind: "input"; line: string } | { kind: "reply"; packet: string } | { kind: "interrupt" };
export type GdbEvent =
  { kind: "lines"; lines: string[] } | { kind: "packet"; packet: string } | { kind: "exit"; how: string };

const GDB_ARGUMENTS = ["-nx", "-q", "--interpreter=mi3", "-iex", "set auto-load off"];
/** Raw mode has no echo, no CRLF and no limit on the length of a line. */
const IN_RAW_MODE = 'stty raw -echo && exec "$@"';
const NOT_FOUND = 127;
const NOT_EXECUTABLE = 126;

export const gdbProgram = (): string => process.env.FRIDAY_GDB || "gdb";

function describeExit(code: number, signal: number | undefined): string {
  if (signal) return `was killed by ${signalName(signal)}`;
  if (code !== NOT_FOUND && code !== NOT_EXECUTABLE) return `exited with status ${code}`;
  return `could not be started: "${gdbProgram()}" was not found. Install gdb, or name one in FRIDAY_GDB`;
}

export function gdbDevice({ socketPath }: GdbOptions, emit: (event: GdbEvent) => void): Device<GdbCommand> {
  let connection: Socket | undefined;
  let acknowledging = true;
  const server = createServer((socket) => {
    const reader = new PacketReader();
    connection = socket.setEncoding("latin1").on("error", () => {}); // GDB has died, which its exit reports.
    socket.on("data", (text: string) => {
      for (const packet of reader.push(text)) {
        if (acknowledging) socket.write("+");
        if (packet === "QStartNoAckMode") acknowledging = false;
        emit({ kind: "packet", packet });
      }
    });
  });
  server
    .on("error", (error) => emit({ kind: "exit", how: `could not be given a socket: ${reason(error)}` }))
    .listen(socketPath);

  let gdb: IPty | undefined;
  const exited = new Promise<void>((resolve) => {
    const onExit = (how: string): void => {
      gdb = undefined;
      emit({ kind: "exit", how });
      resolve();
    };
    try {
      const env = { ...process.env, DEBUGINFOD_URLS: "", LC_ALL: "C.UTF-8" };
      gdb = spawn("/bin/sh", ["-c", IN_RAW_MODE, "sh", gdbProgram(), ...GDB_ARGUMENTS], {
        name: "dumb",
        encoding: null,
        env,
      });
      gdb.onExit(({ exitCode, signal }) => onExit(describeExit(exitCode, signal)));
    } catch (error) {
      onExit(`could not be started: ${reason(error)}`);
    }
  });
  let partial = "";
  gdb?.onData((bytes) => {
    const lines = (bytes as unknown as Buffer).toString("latin1").split("\n");
    lines[0] = partial + lines[0];
    partial = lines.pop()!;
    if (lines.length > 0) emit({ kind: "lines", lines });
  });

  return {
    handle(command) {
      if (command.kind === "input") gdb?.write(`${command.line}\n`);
      else if (command.kind === "reply") connection?.write(framePacket(command.packet), "latin1");
      else if (gdb) sendSignal(-gdb.pid, "SIGINT");
    },
    close() {
      // The group holds whatever `shell` has started. It does not exist until the child has made it.
      for (const pid of gdb ? [-gdb.pid, gdb.pid] : []) sendSignal(pid, "SIGKILL");
      connection?.destroy();
      server.close();
      return exited;
    },
  };
}
