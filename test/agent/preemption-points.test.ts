/** Replay finds the very round of a loop in which a thread was preempted, or says that it cannot. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { beforeAll, describe, expect, test } from "vitest";
import { ChunkHeader, EventHeader, StateChunk, YieldEvent } from "../../src/agent/abi/log";
import { compile, expectRefusal, expectVerified, friday, info, record } from "../helpers/friday";
import { copyOf } from "../helpers/parallel";
import { preemptionsIn } from "../helpers/preemption";

const SOURCE = "preemption/hard-to-find.c";
const LOOPS = [
  "cold-counter",
  "scattered-writes",
  "short-loop",
  "carry",
  "vector-counter",
  "string-instructions",
  "generated-code",
  "generated-cpuid",
  "end-of-mapping",
  "shared-code",
  "growing-mapping",
  "memory-limit",
  "other-process",
];
/** Not all that these write can be hashed. */
const SAMPLED = ["scattered-writes", "memory-limit"];

/** Jumps have less room around a program that lies at a low, fixed address. */
describe.each([
  ["position-independent", ["-O1"], {}],
  ["static, with no tracking of dirty pages", ["-O1", "-static"], { FRIDAY_DIRTY: "0" }],
])("in a program that is %s", (_, flags, env) => {
  let binary;
  beforeAll(() => {
    binary = compile(SOURCE, flags);
  });

  test.each(LOOPS)("%s replays to what another thread saw of it", async (loop) => {
    const recorded = await record([binary, loop], { env });
    expect(recorded).toMatchObject({ status: 0, stderr: "" });
    expect(new Set(recorded.lines).size).toBe(12);
    const preemptions = preemptionsIn(recorded.logs);
    expect(preemptions.length).toBeGreaterThanOrEqual(11);
    if (!SAMPLED.includes(loop)) expect(preemptions.filter(({ isSampled }) => isSampled)).toEqual([]);
    const counted = (await info(recorded.logs)).nodes.map((node) => node.preemptions);
    expect(counted.reduce((sum, { count }) => sum + count, 0)).toBe(preemptions.length);
    expect(counted[0].sampled).toBe(preemptions.filter(({ isSampled }) => isSampled).length);
    await expectVerified(recorded.logs);
  });
});

describe("a state that replay does not come to", () => {
  const STATE_AT = EventHeader.size + YieldEvent.size + ChunkHeader.size;
  let endless, ending;
  beforeAll(async () => {
    ({ logs: endless } = await record([compile(SOURCE, ["-O1"]), "carry"]));
    ({ logs: ending } = await record([compile("preemption/two-counters.c"), "5000", "10"], {
      env: { FRIDAY_QUANTUM_US: "200" },
    }));
  });

  /** A copy in which one bit of the fifth preemption is wrong, although its checksum is right. */
  function withFlippedBit(logs, byteOf) {
    const copy = copyOf(logs);
    const { folder, offset, size } = preemptionsIn(copy)[4];
    const log = readFileSync(join(folder, "events"));
    const event = log.subarray(offset, offset + size);
    event[byteOf(size)] ^= 1;
    event.writeUInt32LE(crc32(event.subarray(EventHeader.offsets.kind)), EventHeader.offsets.checksum);
    writeFileSync(join(folder, "events"), log);
    return copy;
  }
  const inRegister = () => STATE_AT + StateChunk.offsets.general + 7;
  const inLastPageHash = (size) => size - 1;

  test("is a divergence at the thread's next call", async () =>
    expectRefusal(
      await friday(["verify", withFlippedBit(ending, inRegister)]),
      3,
      /the log has a preemption at 0x\w+, but the replay called \w+\(/,
    ));

  test("is a divergence in a loop that never ends", async () =>
    expectRefusal(
      await friday(["verify", withFlippedBit(endless, inRegister)]),
      3,
      /the log has a preemption at 0x\w+, but the replay computes on and on/,
    ));

  test("is a divergence if only memory differs, unless the user has said not to compare that", async () => {
    const logs = withFlippedBit(ending, inLastPageHash);
    expectRefusal(await friday(["verify", logs]), 3, /with the recorded registers, but other memory at or after 0x/);
    await expectVerified(logs, { FRIDAY_COMPARE_PAGES: "0" });
  });
});
