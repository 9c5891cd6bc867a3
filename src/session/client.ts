/** Runs a job: starts the engine's thread, serves its devices, and leaves nothing behind, however it ends. */
import { rmSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { gdbDevice } from "../../gdb-bridge/gdb-device.js";
import { INTERRUPT_SIGNAL } from "../agent/abi/protocol.js";
import { diagramDevice } from "../traces/diagram/device.js";
import { nodeDevice } from "../replay/node/node-device.js";
import { DeviceHost, type DeviceFactory } from "../support/devices.js";
import { Status, errorCode } from "../support/errors.js";
import { statusAfter } from "../support/signals.js";
import { makeWorkspaceFolder } from "../support/temporary.js";
import { PlainScreen } from "../ui/screen/plain-screen.js";
import type { Job, ScreenCommand, ScreenEvent, WorkerData } from "./api/protocol.js";
import type { Screen } from "../ui/screen/screen.js";
import type { TerminalActions } from "../ui/terminal/terminal-screen.js";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;

async function openTerminal(actions: TerminalActions): Promise<Screen> {
  process.env.NODE_ENV ??= "production";
  return new (await import("../ui/terminal/terminal-screen.js")).TerminalScreen(actions);
}

/** Returns the exit status. `more` has the devices that only this kind of job uses. */
export async function runJob(
  job: Job,
  more: Record<string, DeviceFactory<never, never, unknown>> = {},
): Promise<number> {
  let finish!: (status: number) => void;
  const finished = new Promise<number>((resolve) => (finish = resolve));
  const input = job.kind === "replay" ? job.input : "none";
  const interrupt = (): void => devices.interrupt(INTERRUPT_SIGNAL);
  // The engine opens the recording while ink is loaded.
  const opening: Promise<Screen> =
    input === "terminal"
      ? openTerminal({ interrupt, abort: () => finish(statusAfter("SIGINT")) })
      : Promise.resolve(new PlainScreen());
  let waitingForInput = false;

  const screenDevice: DeviceFactory<never, ScreenCommand, ScreenEvent> = (_, emit) => ({
    handle(command) {
      if (command.kind === "line") return screen.show(command.text, command.style, command.tint);
      if (command.kind === "progress") return screen.progress?.(command.progress);
      if (command.kind === "exit") return finish(command.status);
      waitingForInput = true;
      void screen.ask(command.prompt).then((event) => {
        waitingForInput = false;
        devices.clearInterrupt();
        emit(event);
      });
    },
    close() {},
  });
  const devices: DeviceHost = new DeviceHost(
    {
      screen: screenDevice,
      node: nodeDevice,
      gdb: gdbDevice,
      diagram: diagramDevice,
      ...more,
    },
    opening,
  );
  const workspace = makeWorkspaceFolder();
  const cleanUp = (): Promise<void> => {
    const closed = devices.close();
    rmSync(workspace, { recursive: true, force: true });
    return closed;
  };
  process.on("exit", () => void cleanUp());

  const onSignal = (signal: NodeJS.Signals): void => {
    const returnsToPrompt = signal === "SIGINT" && (input === "terminal" || (input === "lines" && !waitingForInput));
    if (returnsToPrompt) interrupt();
    else finish(statusAfter(signal));
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  for (const stream of [process.stdout, process.stderr])
    stream.on("error", (error) => finish(errorCode(error) === "EPIPE" ? statusAfter("SIGPIPE") : Status.usage));

  const workerData: WorkerData = { job, wiring: devices.wiring, workspace };
  const worker = new Worker(new URL("worker.js", import.meta.url), { workerData, transferList: [devices.wiring.port] });
  worker.on("error", async (error: NodeJS.ErrnoException) => {
    const outOfMemory = error.code === "ERR_WORKER_OUT_OF_MEMORY";
    (await opening).show(
      `friday: ${outOfMemory ? "the script or the recording has used up the memory" : `internal error, please report it: ${error.stack}`}`,
      "error",
    );
    finish(Status.usage);
  });

  const screen = await opening;
  const status = await finished;
  await Promise.all([worker.terminate(), cleanUp()]);
  await screen.close().catch(() => {}); // The terminal may be gone.
  for (const signal of SIGNALS) process.off(signal, onSignal);
  return status;
}
