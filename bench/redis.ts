/** Runs redis-server under redis-benchmark, on loopback. */
import { execFile, spawn } from "node:child_process";
import { setTimeout as delay } from "node:timers/promises";
import { promisify } from "node:util";

const ADDRESS = ["-h", "127.0.0.1", "-p", "17399"];
const SERVER = ["redis-server", "--bind", "127.0.0.1", "--port", ADDRESS[3]!, "--save", ""];

const execute = promisify(execFile);

const answers = (): Promise<boolean> =>
  execute("redis-cli", [...ADDRESS, "ping"]).then(
    ({ stdout }) => stdout.startsWith("PONG"),
    () => false,
  );

/** Starts the server behind `prefix` and with these options, and stops it when `work` is done. */
export async function withServer<T>(prefix: string[], options: string[], work: () => Promise<T>): Promise<T> {
  if (await answers()) throw new Error(`Another server has port ${ADDRESS[3]}.`);
  const commandLine = [...prefix, ...SERVER, ...options];
  const [command, ...parameters] = commandLine;
  const server = spawn(command!, parameters, { stdio: "ignore" });
  const ended = new Promise((resolve, reject) => server.on("close", resolve).on("error", reject));
  while (!(await answers())) {
    if (server.exitCode !== null) throw new Error(`${command} has ended with status ${server.exitCode}.`);
    await delay(20);
  }
  try {
    return await work();
  } finally {
    await execute("redis-cli", [...ADDRESS, "shutdown", "nosave"]);
    await ended;
  }
}

export async function setsPerSecond(requests: number): Promise<number> {
  const { stdout } = await execute("redis-benchmark", [...ADDRESS, "-t", "set", "-n", `${requests}`, "--csv"]);
  return Number(/"SET","([\d.]+)"/.exec(stdout)![1]);
}

/** One of the counters of the running server. */
export async function statistic(name: string): Promise<number> {
  const { stdout } = await execute("redis-cli", [...ADDRESS, "info", "stats"]);
  return Number(new RegExp(`^${name}:(\\d+)`, "m").exec(stdout)![1]);
}

/** Starts the server behind `prefix`, and gives its SETs a second. `isEnough` may ask for more rounds of `requests`. */
export const serveSets = (prefix: string[], requests: number, isEnough = (): boolean => true): Promise<number> =>
  withServer(prefix, [], async () => {
    for (;;) {
      const rate = await setsPerSecond(requests);
      if (isEnough()) return rate;
    }
  });
