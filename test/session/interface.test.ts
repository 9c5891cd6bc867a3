/** The session interface, used directly as a new front end would. */
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { SessionClient } from "../../dist/src/session/client.js";
import { scratch, until } from "../helpers/friday";
import { recordTokenRing } from "../helpers/systems";

let logs;
beforeAll(async () => {
  ({ logs } = await recordTokenRing({ count: 2, rounds: 3 }));
});

function open(folder = logs) {
  const shown = [];
  const session = new SessionClient({ folder }, { show: (text) => shown.push(text) });
  onTestFinished(() => session.close());
  return { session, shown };
}

test("typed lines and a program's requests act on one replay, and only the former are shown", async () => {
  const { session, shown } = open();
  await session.request("startConsole", [{ kind: "command", text: "2 watch rounds_done" }]);
  const prompt = await session.request("enterLine", "continue");
  expect(prompt).toMatchObject({ kind: "prompt", more: false, replay: { node: { id: 2 } } });
  expect(shown).toContain("Old value = 0\nNew value = 1");
  expect(await session.request("read", 2, "rounds_done")).toBe(1);

  const shownSoFar = shown.length;
  const outcome = await session.request("run", "continue");
  expect(outcome.text).toContain("New value = 2");
  expect(shown).toHaveLength(shownSoFar);
  expect(await session.request("enterLine", "ts @(rounds_done)")).toMatchObject({ replay: { clock: outcome.clock } });
  expect(shown.at(-1)).toBe("2");
  expect(await session.request("enterLine", "quit 7")).toEqual({ kind: "exit", status: 7 });
});

test("an unfinished command waits for more lines, is completed with them, and can be dropped", async () => {
  const { session, shown } = open();
  await session.request("enterLine", "ts const apples = 3");
  expect(await session.request("enterLine", "ts {")).toMatchObject({ more: true });
  expect(await session.request("complete", "print(app")).toEqual({ length: 3, matches: ["apples"] });
  expect(await session.request("cancelCommand")).toMatchObject({ more: false });
  for (const line of ["ts {", "print(apples)", "}"]) await session.request("enterLine", line);
  expect(shown).toEqual(["3"]);
});

test("an interrupt stops the request in hand, and not those that wait behind it", async () => {
  const { session, shown } = open();
  const endless = session.request("enterLine", "ts { print('looping'); for (;;); }");
  const next = session.request("evaluate", "let sum = 0; for (let i = 0; i < 1e6; i++) sum++; sum");
  await until(() => shown.includes("looping"));
  session.interrupt();
  expect(await endless).toMatchObject({ kind: "prompt" });
  expect(shown.at(-1)).toMatch(/^Interrupted/);
  expect(await next).toBe(1e6);

  const interrupted = session.request("evaluate", "for (;;);");
  session.interrupt();
  await expect(interrupted).rejects.toThrow(/^Interrupted/);
  expect(await session.request("evaluate", "sum")).toBe(1e6);
});

test("a request fails with its cause if the folder is no recording, or the session is closed", async () => {
  const { session } = open(scratch());
  await expect(session.request("describe")).rejects.toMatchObject({
    status: 2,
    message: expect.stringMatching(/recording/),
  });
  await session.close();
  await expect(session.request("describe")).rejects.toThrow(/closed/);
});
