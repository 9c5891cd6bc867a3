/** Records programs that nobody here wrote, on loopback. */
import { execFileSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { homedir, userInfo } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { FRIDAY, descendants, expectVerified, freePorts, info, run, scratch, start, until } from "./friday";

/** `count` in `npm run test:systems` and otherwise 1, unless FRIDAY_TEST_ROUNDS says how many. */
export const roundsInSystems = (count) =>
  Number(process.env.FRIDAY_TEST_ROUNDS ?? (process.env.FRIDAY_TEST_LONG ? count : 1));

export const ROUNDS = roundsInSystems(5);

/** Plays a scene without friday, which tells a fault in the scene from one in the recorder. */
const IS_NATIVE = Boolean(process.env.FRIDAY_TEST_NATIVE);

/** Where scripts/test-packages.sh unpacks what Debian's stable suite lacks. */
export const UNPACKED = join(homedir(), ".cache/friday-tests");

export const IS_ROOT = process.getuid() === 0;

/** Who runs a server that refuses to be root, or that gives it up. */
export const USER = IS_ROOT ? "nobody" : userInfo().username;
export const GROUP = execFileSync("id", ["-gn", USER], { encoding: "utf8" }).trim();

export const asUser = (command) =>
  IS_ROOT ? ["setpriv", `--reuid=${USER}`, `--regid=${GROUP}`, "--clear-groups", ...command] : command;

/** Lets USER reach a scratch folder, and makes all that is in it theirs. */
export function giveToUser(folder) {
  if (!IS_ROOT) return;
  chmodSync(process.env.FRIDAY_TEST_ROOT, 0o711);
  execFileSync("chown", ["-R", `${USER}:${GROUP}`, folder]);
}

/** A wrapper for programs that listen on every interface: it gives them a network with only loopback. */
export const OWN_NETWORK = [
  "unshare",
  ...(IS_ROOT ? [] : ["--map-root-user"]),
  ...["--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"],
];

export const range = (count) => Array.from({ length: count }, (_, i) => i);

/** Runs a command unrecorded, and gives its output. It must succeed. */
export async function output([program, ...parameters], options = {}) {
  const result = await run(program, parameters.map(String), options);
  expect(result.status, `${program}: ${result.stdout}${result.stderr}`).toBe(0);
  return result.stdout;
}

export const isListening = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => resolve(socket.destroy() && true)).on("error", () =>
      resolve(false),
    );
  });

/** For an answer that ends only with its connection. */
const NEVER = /(?!)/;

/** Sends a request, and gives the answer once it matches. */
export const exchange = (port, request, complete) =>
  new Promise((resolve, reject) => {
    let answer = "";
    const socket = connect(port, "127.0.0.1", () => socket.write(request)).on("error", reject);
    socket
      .on("data", (bytes) => complete.test((answer += bytes)) && socket.destroy())
      .on("close", () => resolve(answer));
  });

function killDescendants({ pid, exitCode, signalCode }) {
  if (exitCode !== null || signalCode !== null) return;
  for (const each of descendants(pid)) {
    try {
      process.kill(each.pid, "SIGKILL");
    } catch {
      // It has ended meanwhile.
    }
  }
}

export class Scene {
  folder = scratch();
  logs = join(this.folder, "logs");
  env = { PATH: `${process.env.PATH}:/usr/sbin` };
  /** A command that execs each recorder. */
  wrapper = [];

  start(name, command) {
    const recorder = IS_NATIVE ? [] : [process.execPath, FRIDAY, "record", "-o", this.logs, "--name", name, "--"];
    const [program, ...parameters] = [...this.wrapper, ...recorder, ...command].map(String);
    const started = start(program, parameters, { cwd: this.folder, env: this.env });
    // A test that fails would leave a server's workers running.
    onTestFinished(() => killDescendants(started.child));
    return started;
  }

  /** Waits until a server is ready, and fails at once if it ends instead. */
  async ready(server, isReady, seconds?: number) {
    const said = () => server.result.stdout + server.result.stderr;
    await until(
      () => {
        const ending = server.child.exitCode ?? server.child.signalCode;
        if (ending !== null) throw new Error(`The server ended with ${ending}:\n${said()}`);
        return isReady(said());
      },
      said,
      seconds,
    );
    return server;
  }

  /** Starts a recorded server, and waits until it listens. */
  serve(name, port, command) {
    return this.ready(this.start(name, command), () => isListening(port));
  }

  /** Records a command to its end, and gives its output. */
  async run(name, command) {
    const { child, done } = this.start(name, command);
    child.stdin.end();
    const result = await done;
    expect(result, result.stderr).toMatchObject({ status: 0 });
    return result.stdout;
  }

  /** Waits for servers that have been told to stop. Each must exit with status 0. */
  async expectCleanExit(...servers) {
    for (const { child, done, result } of servers) {
      await until(
        () => child.exitCode !== null || child.signalCode !== null,
        () => result.stdout + result.stderr,
      );
      await done;
      expect(result.signal ?? result.status, result.stdout + result.stderr).toBe(0);
    }
  }

  /** Stops servers that exit with status 0 on SIGTERM. */
  async stopCleanly(...servers) {
    for (const { child } of servers) child.kill("SIGTERM");
    await this.expectCleanExit(...servers);
  }

  async stop(...servers) {
    for (const { child } of servers) child.kill("SIGTERM");
    await Promise.all(servers.map(({ done }) => done));
  }

  info() {
    return info(this.logs);
  }
}

/** Declares the same test `rounds` times. */
export function testRounds(title, rounds, body) {
  test.each(Array.from({ length: rounds }, (_, i) => (rounds > 1 ? ` (${i + 1})` : "")))(`${title}%s`, body);
}

/**
 * `play` records a scene, in which no log may be cut, and which must then verify. Each round makes a fresh recording.
 * `atLeast` says how many nodes it has, how many threads in one of them, and how many messages between them.
 */
export function scene(title, play, { rounds = ROUNDS, atLeast = {} } = {}) {
  testRounds(title, rounds, async () => {
    const stage = new Scene();
    await play(stage);
    if (IS_NATIVE) return;
    const { nodes, messages } = await stage.info();
    expect(nodes.filter(({ ending }) => ending.why).map(({ name, ending }) => `${name}: ${ending.why}`)).toEqual([]);
    const threads = Math.max(...nodes.map((node) => node.threads));
    const counts = { nodes: nodes.length, threads, messages: messages.matched };
    for (const [what, least] of Object.entries(atLeast)) expect(counts[what], what).toBeGreaterThanOrEqual(least);
    await expectVerified(stage.logs);
    // The rounds of a large server would add up to gigabytes.
    rmSync(stage.folder, { recursive: true, force: true });
  });
}

/** Each member of a cluster is a node with many threads, and more than `least` messages between them are matched. */
export async function expectAllTalked(stage, members, least) {
  const { nodes, messages } = await stage.info();
  expect(nodes.filter(({ name, threads }) => name.startsWith("member") && threads > 4)).toHaveLength(members);
  expect(messages.matched).toBeGreaterThan(least);
}

/** The body of a page, over a connection of its own. */
export async function page(port, path) {
  const answer = await exchange(port, `GET ${path} HTTP/1.0\r\nHost: 127.0.0.1:${port}\r\n\r\n`, NEVER);
  expect(answer).toMatch(/^HTTP\/1\.[01] 200 /);
  return answer.slice(answer.indexOf("\r\n\r\n") + 4);
}

/** Records Apache's load generator, whose every request must succeed with a body of this length. */
export async function expectServesAb(stage, port, path, length, requests = 200) {
  const report = await stage.run("ab", ["ab", "-s", 90, "-n", requests, "-c", 4, `http://127.0.0.1:${port}${path}`]);
  expect(report).toMatch(new RegExp(`Document Length: +${length} bytes`));
  expect(report).toMatch(new RegExp(`Complete requests: +${requests}\nFailed requests: +0\nTotal transferred`));
}

/** An unrecorded web server for a cache to stand in front of. It has one page, and counts the requests. */
export async function startOrigin(text) {
  const origin = { port: await freePorts(1), text, requests: 0 };
  const server = createServer((_, response) => {
    origin.requests++;
    response.writeHead(200, { "Cache-Control": "max-age=3600", "Content-Length": text.length }).end(text);
  });
  await new Promise((resolve) => server.listen(origin.port, "127.0.0.1", resolve));
  onTestFinished(() => void server.close());
  return origin;
}
