/**
 * Gets the lines that a recording's programs printed. A replay blocks its thread and needs an event loop on another to
 * start its nodes (src/support/devices.ts), so it runs in output-worker.ts.
 */
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { nodeDevice } from "../../../replay/node/node-device.js";
import { DeviceHost, type Wiring } from "../../../support/devices.js";

export interface Task {
  folder: string;
  from: number;
  to: number;
  wiring: Wiring;
}

/** `slice` is the one that begins when the write returns. */
export interface Write {
  node: number;
  slice: number;
  fd: number;
}

export interface ProgramOutput {
  lines: (Write & { text: string })[];
  /** Why some of the output is missing. */
  problems: string[];
}

export async function replayForOutput(folder: string, from: number, to: number): Promise<ProgramOutput> {
  const devices = new DeviceHost({ node: nodeDevice });
  const workerData: Task = { folder, from, to, wiring: devices.wiring };
  const worker = new Worker(new URL("output-worker.js", import.meta.url), {
    workerData,
    transferList: [devices.wiring.port],
    execArgv: [],
  });
  const cleanUp = (): void => void devices.close();
  process.on("exit", cleanUp);
  try {
    return (await once(worker, "message"))[0] as ProgramOutput;
  } finally {
    process.off("exit", cleanUp);
    await Promise.all([worker.terminate(), devices.close()]);
  }
}
