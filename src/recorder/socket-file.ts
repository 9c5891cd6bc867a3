/** A way to the supervisor from a network namespace, where its abstract socket does not exist. */
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";

/**
 * An agent opens the file, and from then on connects through its own /proc/self/fd. So the file needs a name only for a
 * moment. Anyone may connect, as to the abstract socket, and must then show the token.
 */
export async function listenOnFile(
  accept: (socket: Socket) => void,
): Promise<{ server: Server; path: string; unlink(): void }> {
  const path = `/dev/shm/friday-${randomBytes(16).toString("hex")}`;
  const server = createServer(accept).listen({ path, writableAll: true }).unref();
  await once(server, "listening");
  return { server, path, unlink: () => rmSync(path, { force: true }) };
}
