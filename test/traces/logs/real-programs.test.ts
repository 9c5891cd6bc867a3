/** Logs that real servers write while each runs in another time zone. The test causes the events one after the other. */
import { execFileSync } from "node:child_process";
import { chmodSync, chownSync, mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { ROOT, freePorts, run, scratch, start, until, write } from "../../helpers/friday";
import { isListening } from "../../helpers/servers";
import { orderCommand } from "../../helpers/traces";

const NOBODY = 65534;
const POSTGRES = "/usr/lib/postgresql";
const PATH = [process.env.PATH, "/usr/sbin", ...readdirSync(POSTGRES).map((each) => join(POSTGRES, each, "bin"))].join(
  ":",
);

const ZONES = {
  redis: "Asia/Tokyo",
  postgres: "Europe/Paris",
  etcd: "America/St_Johns",
  "etcd-zap": "Asia/Kathmandu",
  nginx: "America/Los_Angeles",
  python: "Pacific/Auckland",
  pino: "Africa/Cairo",
};

/** Runs a server in its zone, with its output going to its log, and waits until it listens. */
async function serve(logs, name, port, command, options = {}) {
  const redirected = ['exec "$@" >>"$0" 2>&1', write(logs, `${name}.log`, ""), ...command.map(String)];
  chmodSync(redirected[1], 0o666);
  const server = start("sh", ["-c", ...redirected], { cwd: logs, env: { PATH, TZ: ZONES[name] }, ...options });
  onTestFinished(() => {
    server.child.kill("SIGINT");
    return server.done;
  });
  await until(
    () => isListening(port),
    () => readFileSync(redirected[1], "utf8"),
  );
}

async function succeed(command, parameters, env = {}) {
  const result = await run(command, parameters.map(String), { cwd: ROOT, env: { PATH, ...env } });
  expect(result, result.stderr).toMatchObject({ status: 0 });
}

/** PostgreSQL does not run as root. */
async function startPostgres(folder, logs, port) {
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  const data = join(folder, "postgres");
  mkdirSync(data);
  if (user.uid) chownSync(data, NOBODY, NOBODY);
  const env = { PATH, TZ: ZONES.postgres };
  execFileSync("initdb", ["--no-sync", "--no-locale", "-U", "me", "-A", "trust", data], { ...user, env, cwd: folder });
  await serve(logs, "postgres", port, ["postgres", "-D", data, "-h", "127.0.0.1", "-p", port, "-k", ""], user);
  await until(() => readFileSync(join(logs, "postgres.log"), "utf8").includes("ready to accept connections"));
}

async function startEtcd(logs, name, port, flags) {
  const [client, peer] = [port, port + 1].map((each) => `http://127.0.0.1:${each}`);
  const urls = [`--listen-client-urls=${client}`, `--advertise-client-urls=${client}`, `--listen-peer-urls=${peer}`];
  const cluster = [`--initial-advertise-peer-urls=${peer}`, `--initial-cluster=default=${peer}`];
  await serve(logs, name, port, ["etcd", `--data-dir=${join(scratch(), "data")}`, ...urls, ...cluster, ...flags]);
}

test("Redis, PostgreSQL, etcd, nginx, Python and pino come out in the order in which they were made to log", async () => {
  const folder = mkdtempSync(join(tmpdir(), "friday-logs-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  chmodSync(folder, 0o755);
  const logs = join(folder, "logs");
  mkdirSync(logs);
  const port = await freePorts(7);
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`);
  const nginx = `daemon off; master_process off; pid nginx.pid; error_log stderr notice; events {}
    http { access_log logs/access.log; ${temporary.join(" ")} server { listen 127.0.0.1:${port + 2}; location /ok { return 200; } location / { log_not_found on; } } }`;
  await Promise.all([
    serve(logs, "redis", port, ["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""]),
    startPostgres(folder, logs, port + 1),
    serve(logs, "nginx", port + 2, ["nginx", "-p", folder, "-e", "stderr", "-c", write(folder, "nginx.conf", nginx)]),
    startEtcd(logs, "etcd", port + 3, []),
    startEtcd(logs, "etcd-zap", port + 5, ["--logger=zap"]),
  ]);

  const addRole = (at) => (word) =>
    succeed("etcdctl", [`--endpoints=http://127.0.0.1:${at}`, "--command-timeout=60s", "role", "add", word]);
  // nginx writes whole seconds, so each of its lines gets a second to itself.
  const request = (prefix) => async (word) => {
    await delay(1020 - (Date.now() % 1000));
    await (await fetch(`http://127.0.0.1:${port + 2}/${prefix}${word}`)).text();
    await delay(1020 - (Date.now() % 1000));
  };
  const python = `import logging, sys; logging.basicConfig(filename=sys.argv[1], format="%(asctime)s %(levelname)s %(message)s"); logging.warning(sys.argv[2])`;
  const pino =
    "require('pino')(require('pino').destination({ dest: process.argv[1], sync: true })).info(process.argv[2])";
  const causes = {
    redis: (word) => succeed("redis-cli", ["-p", port, "eval", "redis.log(redis.LOG_WARNING, ARGV[1])", 0, word]),
    postgres: (word) =>
      succeed("psql", [
        "-h",
        "127.0.0.1",
        "-p",
        port + 1,
        "-U",
        "me",
        "postgres",
        "-c",
        `do $$ begin raise log '${word}'; end $$`,
      ]),
    etcd: addRole(port + 3),
    nginx: request(""),
    python: (word) => succeed("/usr/bin/python3", ["-c", python, join(logs, "python.log"), word], { TZ: ZONES.python }),
    "etcd-zap": addRole(port + 5),
    access: request("ok/"),
    pino: (word) => succeed(process.execPath, ["-e", pino, join(logs, "pino.log"), word], { TZ: ZONES.pino }),
  };
  const caused = [];
  for (const name of [...Object.keys(causes), ...Object.keys(causes).reverse()]) {
    caused.push(`cause-${caused.length}-${name}`);
    await causes[name](caused.at(-1));
    await delay(5);
  }

  const wordsOf = ({ events }) => [
    ...new Set(events.flatMap((event) => /cause-\d+-[a-z-]+/.exec(JSON.stringify(event)) ?? [])),
  ];
  const zoneless = ["etcd", "nginx", "python", "redis"];
  const result = await orderCommand([logs, ...zoneless.flatMap((name) => ["--zone", `${name}=${ZONES[name]}`])], {
    env: { TZ: "UTC" },
  });
  expect(wordsOf(result)).toEqual(caused);
  expect(result.stderr).not.toMatch(/no known layout|Settle/);
  const layouts = Object.fromEntries(
    result.report.inputs.map(({ path, layouts }) => [path.slice(logs.length + 1), layouts]),
  );
  expect(layouts).toMatchObject({
    "redis.log": ["Redis"],
    "postgres.log": ["PostgreSQL"],
    "etcd.log": expect.arrayContaining(["etcd", "Go"]),
    "etcd-zap.log": expect.arrayContaining(["JSON lines"]),
    "nginx.log": ["nginx"],
    "access.log": ["access log"],
  });

  // Without the flags the order is wrong, and friday says which files need them.
  const unsettled = await orderCommand([logs], { env: { TZ: "UTC" } });
  expect(wordsOf(unsettled)).not.toEqual(caused);
  expect(unsettled.stderr).toMatch(/Times in .*etcd.log.* state no zone, while others do/);
});
