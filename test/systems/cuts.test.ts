/** A log that is cut at a random event, as by a full disk, harms no server and replays up to the cut. */
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { compile, freePorts, friday, run, until, write } from "../helpers/friday";
import { fillStore, startStore } from "../helpers/java-store";
import { seeded } from "../helpers/litmus";
import { AUDIT, pgbench, sql, startPostgres } from "../helpers/postgres";
import { Scene, output, page, range } from "../helpers/servers";
import { FIRST_SEED } from "../helpers/stress";

/*
 * Each of these starts a server. Its `load` does a batch of work and checks all so far. `strain` makes the server grow
 * its heap, fork and exec, and `stop` asks it to exit.
 */

async function redis(stage, port) {
  const options = ["--bind", "127.0.0.1", "--port", port, "--save", "", "--enable-debug-command", "yes"];
  // Redis finds its own program by this path.
  const server = await stage.serve("redis", port, ["/usr/bin/redis-server", ...options]);
  const cli = async (...words) => (await run("redis-cli", ["-p", port, ...words].map(String))).stdout.trim();
  let count = 0;
  return {
    server,
    async load() {
      await output(["redis-benchmark", "-p", port, "-c", 4, "-n", 500, "incr", "count"]);
      expect(await cli("get", "count")).toBe(`${(count += 500)}`);
    },
    async strain() {
      const script = "local t = {} for i = 1, 100000 do t[i] = 'item' .. i end return #t";
      expect(await cli("eval", script, 0)).toBe("100000");
      expect(await cli("debug", "populate", 50000)).toBe("OK");
      await cli("bgsave");
      await server.sees("Background saving terminated with success");
      // It execs itself, and loads what its child saved.
      await cli("debug", "restart");
      await stage.ready(server, (said) => /DB loaded from disk[^]*Ready to accept/.test(said));
      expect(await cli("dbsize")).toBe("50001");
    },
    stop: () => server.child.kill("SIGTERM"),
  };
}

async function nginx(stage, port) {
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  const configure = (pages) =>
    write(
      stage.folder,
      "nginx.conf",
      `worker_processes 2; pid nginx.pid; error_log stderr notice; events { accept_mutex on; }
      http {
        access_log off; ${temporary.join(" ")} map_hash_max_size 65536; map_hash_bucket_size 256;
        map $uri $square { ${range(pages)
          .map((i) => `/${i} ${i * i};`)
          .join("\n")} }
        server { listen 127.0.0.1:${port}; return 200 $square; }
      }`,
    );
  const command = ["/usr/sbin/nginx", "-p", stage.folder, "-e", "stderr", "-c", configure(100)];
  // Only as a daemon does nginx agree to an upgrade.
  const server = await stage.serve("nginx", port, [compile("systems/await-daemon.c", ["-static"]), ...command]);
  const load = async () => {
    for (const i of range(100)) expect(await page(port, `/${i}`)).toBe(`${i * i}`);
  };
  const master = () => Number([...server.result.stderr.matchAll(/(\d+)#\d+: start worker processes/g)].at(-1)[1]);
  const hasStarted = (workers) =>
    stage.ready(server, (said) => said.match(/start worker process \d/g)?.length === workers);
  await hasStarted(2);
  const first = master();
  return {
    server,
    load,
    async strain() {
      configure(10000);
      process.kill(first, "SIGHUP");
      await hasStarted(4);
      await until(async () => (await page(port, "/9999")) === `${9999 * 9999}`);
      await until(() => existsSync(join(stage.folder, "nginx.pid")));
      // An upgrade: the master execs a second one, which serves beside it.
      process.kill(first, "SIGUSR2");
      await hasStarted(6);
      const second = master();
      expect(second).not.toBe(first);
      await load();
      process.kill(second, "SIGQUIT");
      await server.sees(`new binary process ${second} exited with code 0`);
    },
    stop: () => process.kill(first, "SIGQUIT"),
  };
}

async function postgres(stage, port) {
  const server = await startPostgres(stage, "postgres", port);
  let count = 0;
  return {
    server,
    async load() {
      await output(pgbench(port, "--no-vacuum", "--client=4", "--transactions=25"));
      expect(await sql(port, AUDIT)).toBe(`${(count += 100)}|t`);
    },
    async strain() {
      const copy = ["create temporary table numbers (n int)", "copy numbers from program 'seq 50000'"];
      expect(await sql(port, ...copy, "select count(distinct md5(n::text)) from numbers", "checkpoint")).toBe("50000");
    },
    stop: () => server.child.kill("SIGTERM"),
  };
}

async function jvm(stage, port) {
  const server = await startStore(stage, port, "G1GC");
  let count = 0;
  const fill = (more) => fillStore(port, count, (count += more));
  return {
    server,
    load: () => fill(40),
    async strain() {
      await fill(200);
      expect(await page(port, "/echo?child")).toBe("child\n");
    },
    stop: () => server.child.stdin.end(),
  };
}

const mostEvents = async (stage) => Math.max(...(await stage.info()).nodes.map(({ events }) => events));

/** How many events the busiest process has logged when the server is ready, and after a batch of load. */
async function countEvents(start) {
  const stage = new Scene();
  const { server, load, stop } = await start(stage, await freePorts(1));
  const ready = await mostEvents(stage);
  await load();
  const loaded = await mostEvents(stage);
  stop();
  await stage.expectCleanExit(server);
  return { ready, loaded };
}

const CUT = "the recording ends here: the log could not be written: no space left on device";

/** What a master says of a worker that crashed. It replaces the worker, so clients might not notice. */
const CRASH = /exited on signal|terminated by signal|terminating any other active server processes/;

/** Each process must replay every event that it logged. */
async function expectReplaysUpToCut(stage) {
  const { nodes } = await stage.info();
  expect(nodes.map(({ ending }) => ending.kind)).toContain("cut");
  const { status, stdout, stderr } = await friday(["verify", stage.logs]);
  expect(stdout + stderr).not.toMatch(/diverge/i);
  for (const { id, name, events } of nodes)
    expect(stdout + stderr).toContain(`node ${id} (${name}): ${events} events replayed;`);
  expect(status, stderr).toBe(3);
}

const random = seeded(FIRST_SEED);

describe.each([
  ["Redis", redis, 13],
  ["nginx", nginx, 13],
  ["PostgreSQL", postgres, 12],
  ["the JVM", jvm, 12],
])("%s goes on serving after a cut", (_, start, runs) => {
  let counted;
  const cuts = range(runs).map((i) => [random(1000) / 10, i % 2 ? "a batch of load" : "its start"]);

  test.each(cuts)("%d per cent of the way through %s", async (percent, phase) => {
    const { ready, loaded } = await (counted ??= countEvents(start));
    const [from, to] = phase === "its start" ? [1, ready] : [ready, loaded];
    const event = Math.round(from + ((to - from) * percent) / 100);
    const stage = new Scene();
    stage.env.FRIDAY_CUT_AT = `${event}`;
    const { server, load, strain, stop } = await start(stage, await freePorts(1));
    // The number of events varies from run to run, so the cut may take more than one batch.
    await stage.ready(server, (said) => said.includes(CUT) || load().then(() => false));
    await load();
    await strain();
    await load();
    stop();
    await stage.expectCleanExit(server);
    expect(server.result.stderr).not.toMatch(CRASH);
    await expectReplaysUpToCut(stage);
    rmSync(stage.folder, { recursive: true });
  });
});
