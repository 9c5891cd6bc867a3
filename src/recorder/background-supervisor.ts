/** The background process that supervises a daemon once `friday record` has returned. It ends when the daemon does. */
import { once } from "node:events";
import type { Server, Socket } from "node:net";
import { Supervisor, type Handover } from "./supervisor.js";

const [, server] = (await once(process, "message")) as [string, Server];
// Agents may connect before there is a supervisor to answer them.
const early: Socket[] = [];
server.on("connection", (socket) => early.push(socket.on("error", () => {})));
process.send!("listening");

const [handover] = (await once(process, "message")) as [Handover];
const supervisor = await Supervisor.create(handover.folder, handover, handover);
server.removeAllListeners("connection").on("connection", (socket) => supervisor.accept(socket));
for (const socket of early) supervisor.accept(socket);
process.disconnect();

await supervisor.awaitDescendants();
supervisor.close();
process.exit();
