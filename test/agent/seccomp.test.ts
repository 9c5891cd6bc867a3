import { expect, test } from "vitest";
import { compile, expectVerified, info, record } from "../helpers/friday";

const isCut = /the recording ends here/;

test("filters stay in force across an exec", async () => {
  const { logs, ...recorded } = await record([compile("subjects/filtered-exec.c")]);
  expect(recorded).toMatchObject({ status: 0, stdout: "1\n2\n3\n", stderr: "" });
  await expectVerified(logs);
});

test("filters stay in force wherever the log is cut, and in the real exec that follows", async () => {
  const binary = compile("subjects/filtered-exec.c");
  const [{ events }] = (await info((await record([binary])).logs)).nodes;
  // The count begins anew in each of the three programs, of which the first makes the most calls.
  for (let at = Math.floor(events / 3); at > 0; at -= 9)
    expect(await record([binary], { env: { FRIDAY_CUT_AT: `${at}` } }), `cut at ${at}`).toMatchObject({
      status: 0,
      stdout: "1\n2\n3\n",
      stderr: expect.stringMatching(isCut),
    });
});

test("every kind of verdict is enforced after a cut", async () => {
  const recorded = await record([compile("behaviours/seccomp-filters.c")], { env: { FRIDAY_CUT_AT: "10" } });
  expect(recorded).toMatchObject({ status: 0, stderr: expect.stringMatching(isCut) });
});

test("a filter with a listener is refused, and the user is told", async () => {
  const { logs, ...recorded } = await record([compile("subjects/filtered-exec.c"), "listen"]);
  expect(recorded).toMatchObject({ status: 0, stderr: expect.stringMatching(/refused seccomp/) });
  await expectVerified(logs);
});
