/** The background process that supervises a daemon once `friday record` has returned. It ends when the daemon does. */
import type { Server, Socket } from "node:net";
import { Supervisor, type Handover } from "./supervisor.js";

const servers: Server[] = [];
// Agents may connect before there is a supervisor to answer them.
const early: Socket[] = [];
const handover = await new Promise<Handover>((resolve) => {
  process.on("message", (message, handle) => {
    if (!handle) return resolve(message as Handover);
    servers.push((handle as Server).on("connection", (socket) => early.push(socket.on("error", () => {}))));
    process.send!("listening");
  });
  process.send!("ready");
});
const supervisor = await Supervisor.create(handover.folder, handover, handover);
for (const server of servers)
  server.removeAllListeners("connection").on("connection", (socket) => supervisor.accept(socket));
for (const socket of early) supervisor.accept(socket);
process.disconnect();

await supervisor.awaitDescendants();
supervisor.close();
process.exit();
