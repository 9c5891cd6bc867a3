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

/** Starts the server behind `prefix`, and gives its SETs a second. `isEnough` may ask for more rounds of `requests`. */
export async function serveSets(prefix: string[], requests: number, isEnough = (): boolean => true): Promise<number> {
  if (await answers()) throw new Error(`Another server has port ${ADDRESS[3]}.`);
  const commandLine = [...prefix, ...SERVER];
  const [command, ...parameters] = commandLine;
  const server = spawn(command!, parameters, { stdio: "ignore" });
  const ended = new Promise((resolve, reject) => server.on("close", resolve).on("error", reject));
  while (!(await answers())) {
    if (server.exitCode !== null) throw new Error(`${command} has ended with status ${server.exitCode}.`);
    await delay(20);
  }
  try {
    for (;;) {
      const { stdout } = await execute("redis-benchmark", [...ADDRESS, "-t", "set", "-n", `${requests}`, "--csv"]);
      if (isEnough()) return Number(/"SET","([\d.]+)"/.exec(stdout)![1]);
    }
  } finally {
    await execute("redis-cli", [...ADDRESS, "shutdown", "nosave"]);
    await ended;
  }
}
