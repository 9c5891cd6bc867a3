/** The engine's thread. It answers one request after another, and never returns to its event loop. */
import { workerData } from "node:worker_threads";
import { DeviceHub } from "../support/devices.js";
import type { SessionListener } from "./api/output.js";
import type { Request } from "./api/requests.js";
import type { EngineMessage, WorkerData } from "./protocol.js";
import { Server } from "./server.js";

const { config, wiring, workspaceFolder } = workerData as WorkerData;
const hub = new DeviceHub(wiring);
const requests: Request[] = [];
const client = hub.open<undefined, EngineMessage, Request>("client", undefined, (request) => requests.push(request));

const listener: Required<SessionListener> = {
  show: (text, style, prefix) => client.send({ kind: "line", text, style, prefix }),
  progress: (progress) => client.send({ kind: "progress", progress }),
};
const server = new Server(config, listener, hub, workspaceFolder);
for (;;) client.send({ kind: "reply", reply: server.answer(hub.waitFor(() => requests.shift())) });
