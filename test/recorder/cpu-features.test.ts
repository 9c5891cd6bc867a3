import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ROOT, batch, check, compile, expectRefusal, expectVerified, friday, nodeFolders } from "../helpers/friday";
import { record, run, scratch, write } from "../helpers/friday";

const flags = /^flags\s*: (.*)/m.exec(readFileSync("/proc/cpuinfo", "utf8"))[1].split(" ");
const metadataFile = (logs) => join(nodeFolders(logs)[0], "node.json");
const metadata = (logs) => JSON.parse(readFileSync(metadataFile(logs), "utf8"));

async function recordingWith(change) {
  const { logs } = await record(["true"]);
  const old = metadata(logs);
  writeFileSync(metadataFile(logs), JSON.stringify({ ...old, cpuFeatures: change(old.cpuFeatures) }));
  return logs;
}

test("the filter clears the bits of AVX-512, AVX10, AMX and APX, and no size of the XSAVE area", async () => {
  const filter = compile("subjects/hide-features.c", [`-I${ROOT}/src/agent`, `-I${ROOT}/dist/generated`]);
  const mask = (...bits) => bits.reduce((sum, bit) => sum + 2 ** bit, 0).toString(16);
  const none = "0 0 0 0";
  const all = Array(4).fill("ffffffff").join(" ");
  const cleared = {
    "1 0": none,
    "7 0": `0 ${mask(16, 17, 21, 26, 27, 28, 30, 31)} ${mask(1, 6, 11, 12, 14)} ${mask(2, 3, 8, 22, 23, 24, 25)}`,
    "7 1": `${mask(5, 21)} 0 0 ${mask(8, 19, 21)}`,
    "13 0": `${mask(5, 6, 7, 17, 18, 19)} 0 0 0`,
    "13 1": none,
    "13 7": none,
    "29 1": all,
    "30 1": all,
    "36 0": all,
    "41 0": all,
  };
  expect((await run(filter, Object.keys(cleared).join(" ").split(" "))).lines).toEqual(Object.values(cleared));
});

test.each(["a program", "a Procfile"])("%s sees them only with --all-cpu-features", async (what) => {
  const program = compile("subjects/cpu-features.c");
  const subject = what === "a program" ? ["--", program] : ["--procfile", write(scratch(), "P", `a: ${program}`)];
  const native = (await run(program, [])).lines;
  const portable = scratch();
  const full = scratch();
  const hidden = native.map((line) => line.replace(/^(avx512f|amx_tile|hidden state) .*/, "$1 0"));
  expect((await friday(["record", "-o", portable, ...subject])).lines).toEqual(hidden);
  expect((await friday(["record", "-o", full, "--all-cpu-features", ...subject])).lines).toEqual(native);

  const some = ["pni", "sse4_2", "sse4a", "avx2", "bmi2", "sha_ni", "gfni", "vaes", "xsavec", "avx512f", "avx512bw"];
  const listed = (logs) => some.filter((feature) => metadata(logs).cpuFeatures.includes(feature));
  expect(listed(full)).toEqual(some.filter((feature) => flags.includes(feature)));
  expect(listed(portable)).toEqual(listed(full).filter((feature) => !feature.startsWith("avx512")));
  await expectVerified(portable);
  await expectVerified(full);
});

test("replay, check and verify begin by naming the features that this processor lacks", async () => {
  // No processor has both.
  const lacking = ["xop", "avx512_4fmaps"].filter((feature) => !flags.includes(feature));
  const logs = await recordingWith((features) => [...features, ...lacking]);
  for (const result of [
    await batch(logs, ["continue"]),
    await check(logs, "continue"),
    await friday(["verify", logs]),
  ]) {
    expect(result.stderr).toMatch(new RegExp(`^.*This processor lacks ${lacking.join(", ")}, which node 1 had`));
    expect(result.status).toBe(0);
  }
});

test("a recording needs no list, but a list must be one", async () => {
  await expectVerified(await recordingWith(() => undefined));
  expectRefusal(await friday(["verify", await recordingWith(() => "avx")]), 3, /has no valid "cpuFeatures"/);
});

test.runIf(flags.includes("avx"))("a signal frame from a larger processor restores the AVX registers", async () => {
  const { logs, stdout } = await record([compile("subjects/foreign-frame.c")]);
  expect(stdout).toBe("1 2 3 4\n");
  await expectVerified(logs);
});
