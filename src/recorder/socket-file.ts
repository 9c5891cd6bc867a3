/** A way to the supervisor from a network namespace, where its abstract socket does not exist. */
import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import { ownSharedName } from "./sharing-table.js";

/**
 * An agent opens the file before it enters the namespace, and from then on connects through its own /proc/self/fd.
 * Anyone may connect, as to the abstract socket, and must then show the token.
 */
export async function listenOnFile(accept: (socket: Socket) => void): Promise<{ server: Server; path: string }> {
  const path = ownSharedName("socket");
  rmSync(path, { force: true });
  const server = createServer(accept).listen({ path, writableAll: true }).unref();
  await once(server, "listening");
  return { server, path };
}
