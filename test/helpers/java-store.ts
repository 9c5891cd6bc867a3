/** Drives test/programs/systems/Store.java, which exits at the end of its input. */
import { expect } from "vitest";
import { write } from "./friday";
import { java } from "./languages";
import { page, range } from "./servers";

let compiled;

export function startStore(stage, port, collector) {
  const [program, ...rest] = (compiled ??= java("systems/Store.java"));
  // The hosts file keeps the JVM from asking a name server.
  const hosts = write(stage.folder, "hosts", "127.0.0.1 localhost\n");
  const flags = [`-XX:+Use${collector}`, "-Xms16m", "-Xmx96m", `-Djdk.net.hosts.file=${hosts}`];
  const server = stage.start("java", [program, ...flags, "-Dsun.net.httpserver.nodelay=true", ...rest, port]);
  return stage.ready(server, (said) => said.includes("listening"));
}

const CLIENTS = 4;

/** Stores the keys from `first` up to `end`, at a megabyte of garbage each. Those below `first` must be there. */
export async function fillStore(port, first, end) {
  const keys = range(end).slice(first);
  const client = async () => {
    for (let key; (key = keys.pop()) !== undefined;) expect(await page(port, `/put?${key}`)).toBe(`${key}`);
  };
  await Promise.all(range(CLIENTS).map(client));
  expect(await page(port, "/sum")).toBe(`${(end * (end - 1)) / 2}`);
}
