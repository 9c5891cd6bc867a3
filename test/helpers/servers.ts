/** Records programs that nobody here wrote, on loopback. */
import { connect } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { expectVerified, friday, info, scratch, startFriday, until } from "./friday";

export const ROUNDS = Number(process.env.FRIDAY_TEST_ROUNDS ?? 1);

export const isListening = (port) =>
  new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => resolve(socket.destroy() && true)).on("error", () =>
      resolve(false),
    );
  });

/** Sends a request, and gives the answer once it matches. */
export const exchange = (port, request, complete) =>
  new Promise((resolve, reject) => {
    let answer = "";
    const socket = connect(port, "127.0.0.1", () => socket.write(request)).on("error", reject);
    socket
      .on("data", (bytes) => complete.test((answer += bytes)) && socket.destroy())
      .on("close", () => resolve(answer));
  });

class Scene {
  folder = scratch();
  logs = join(this.folder, "logs");
  env = { PATH: `${process.env.PATH}:/usr/sbin` };

  start(name, command) {
    return startFriday(["record", "-o", this.logs, "--name", name, "--", ...command.map(String)], {
      cwd: this.folder,
      env: this.env,
    });
  }

  /** Starts a recorded server, and waits until it listens. */
  async serve(name, port, command) {
    const server = this.start(name, command);
    await until(
      () => isListening(port),
      () => server.result.stdout + server.result.stderr,
    );
    return server;
  }

  /** Records a command to its end, and gives its output. */
  async run(name, command) {
    const result = await friday(["record", "-o", this.logs, "--name", name, "--", ...command.map(String)], {
      cwd: this.folder,
      env: this.env,
    });
    expect(result, result.stderr).toMatchObject({ status: 0 });
    return result.stdout;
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

/** `play` records a scene, which must then verify. FRIDAY_TEST_ROUNDS makes that many fresh recordings. */
export function scene(title, play, { rounds = ROUNDS } = {}) {
  testRounds(title, rounds, async () => {
    const stage = new Scene();
    await play(stage);
    await expectVerified(stage.logs);
  });
}
