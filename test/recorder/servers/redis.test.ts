import { expect } from "vitest";
import { check, descendants, freePorts, run, until } from "../../helpers/friday";
import { scene } from "../../helpers/servers";

const cli = async (port, ...words) =>
  (await run("redis-cli", ["-p", String(port), ...words.map(String)])).stdout.trim();
const redis = (port, ...options) => [
  "redis-server",
  "--bind",
  "127.0.0.1",
  "--port",
  port,
  "--dbfilename",
  `${port}.rdb`,
  "--save",
  "",
  ...options,
];

const WRITES = 25;

/** A key that is stored, while no snapshot is being loaded, is a write that has been applied. */
const SCRIPT = `ts const commands = [0, 0, 0, 0]
ts const applied = [0, 0, 0, 0]
master,replica break processCommand { commands[__NODE__]++ }
master,replica invariant "the replica applies no write before the master" break setKey {
  applied[__NODE__]++
  return applied[2] <= applied[1]
}
finally { print(JSON.stringify({ commands, applied })) }`;

/** How many commands a server says that it has been given. */
const commandsIn = (statistics) =>
  [...statistics.matchAll(/[:,](?:rejected_)?calls=(\d+)/g)].reduce((sum, [, count]) => sum + Number(count), 0);

scene("a Redis master and replica, with a full sync, BGSAVE and kill -9", async (stage) => {
  const port = await freePorts(2);
  const master = await stage.serve(
    "master",
    port,
    redis(port, "--repl-diskless-sync-delay", 0, "--repl-ping-replica-period", 3600),
  );
  await cli(port, "rpush", "before", "a", "b");
  const replica = await stage.serve("replica", port + 1, redis(port + 1, "--replicaof", "127.0.0.1", port));
  await replica.sees("Finished with success");
  expect(await cli(port + 1, "llen", "before")).toBe("2");
  for (let i = 0; i < WRITES; i++) await cli(port, "set", `key${i}`, i);
  await cli(port, "bgsave");
  await master.sees("Background saving terminated with success");
  await until(async () => (await cli(port + 1, "get", `key${WRITES - 1}`)) === String(WRITES - 1));
  // The replica would go on sending an acknowledgement each second, so it is held while the master is counted and killed.
  const pidOf = (server) => descendants(server.child.pid).find(({ name }) => name === "redis-server").pid;
  process.kill(pidOf(replica), "SIGSTOP");
  await cli(port, "ping");
  const onMaster = commandsIn(await cli(port, "info", "commandstats"));
  process.kill(pidOf(master), "SIGKILL");
  await master.done;
  process.kill(pidOf(replica), "SIGCONT");
  await replica.sees("Connection with master lost");
  const onReplica = commandsIn(await cli(port + 1, "info", "commandstats"));
  await stage.stop(replica);

  const { nodes } = await stage.info();
  expect(nodes.map(({ name, ending }) => `${name} ${ending.signal ?? ending.code}`)).toEqual([
    "master SIGKILL",
    "replica 0",
    "master/1 0",
    "master/2 0",
  ]);
  const result = await check(stage.logs, SCRIPT, ["--json"]);
  expect(result, result.stderr).toMatchObject({ status: 0 });
  const { commands, applied } = JSON.parse(JSON.parse(result.stdout).output[0]);
  expect(applied.slice(1, 3)).toEqual([WRITES, WRITES]);
  // The statistics leave out the command that asks for them.
  expect(commands.slice(1, 3)).toEqual([onMaster + 1, onReplica + 1]);
});

scene("a Redis cluster of three", async (stage) => {
  const first = await freePorts(6);
  const ports = [first, first + 1, first + 2];
  const options = (port) => [
    "--cluster-enabled",
    "yes",
    "--cluster-port",
    port + 3,
    "--cluster-config-file",
    `${port}.conf`,
  ];
  const servers = await Promise.all(ports.map((port) => stage.serve("redis", port, redis(port, ...options(port)))));
  const slots = [
    [0, 5000],
    [5001, 10000],
    [10001, 16383],
  ];
  for (const [i, port] of ports.entries()) {
    await cli(port, "cluster", "addslotsrange", ...slots[i]);
    if (i > 0) await cli(port, "cluster", "meet", "127.0.0.1", first, first + 3);
  }
  for (const port of ports) await until(async () => (await cli(port, "cluster", "info")).includes("cluster_state:ok"));
  for (const key of "abcdef") expect(await cli(first, "-c", "set", key, key)).toBe("OK");
  expect(await stage.run("client", ["redis-cli", "-c", "-p", first + 1, "get", "a"])).toBe("a\n");
  await stage.stop(...servers);
  expect((await stage.info()).messages.matched).toBeGreaterThan(10);
});
