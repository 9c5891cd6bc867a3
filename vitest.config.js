/** The three tiers of tests, chosen by `--mode`. CONTRIBUTING.md says when to run which. */
import { defineConfig } from "vitest/config";

/** `npm run test:quick`: something of each part of src/, in under 3 minutes with lint and types. */
const quick = {
  include: [
    "ui/library",
    "session/interface",
    "session/parsers",
    "session/all-orders/search",
    "races/smoke",
    "traces/model",
    "traces/logs/hosts",
    "recorder/procfile",
    "replay/values",
    "gdb-bridge/mi-parser",
    "recording/checksum",
    "agent/syscall-patches",
    "causality/causality",
    "support/columns",
  ].map((name) => `test/${name}.test.ts`),
};

/** `npm test`. */
const full = { include: ["test/**/*.test.ts"], exclude: ["test/systems/**"] };

/** `npm run test:systems`: the large systems, and again those tests that can be made to try more. */
const systems = {
  include: [
    "test/systems/*.test.ts",
    "test/recorder/servers/*.test.ts",
    "test/agent/emulation.test.ts",
    "test/causality/{wakes,senders}.test.ts",
    "test/gdb-bridge/versions.test.ts",
    "test/races/search/{races,reports}.test.ts",
    "test/races/solver/{examples,memory-models,predict}.test.ts",
    "test/replay/random-values.test.ts",
    "test/session/all-orders/random-runs.test.ts",
  ],
  env: {
    FRIDAY_TEST_INSTRUCTIONS: "6000",
    FRIDAY_TEST_REPLAYS: "10",
    FRIDAY_TEST_LONG: "1",
    FRIDAY_TEST_LITMUS: "5",
    FRIDAY_ORDER_SEEDS: "40",
  },
  testTimeout: 900_000,
};

/** These count missed heartbeats, so they run last and have the machine to themselves. */
const alone = ["test/systems/heartbeats.test.ts"];

/** The timeouts bound a hang. No test asserts a speed. */
const common = { testTimeout: 180_000, hookTimeout: 180_000, maxWorkers: 2 };

const systemsInTwoGroups = {
  projects: [
    { test: { ...common, ...systems, name: "together", exclude: alone } },
    { test: { ...common, ...systems, name: "alone", include: alone, sequence: { groupOrder: 1 } } },
  ],
};

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: "test/helpers/setup.ts",
    ...common,
    ...({ quick, systems: systemsInTwoGroups }[mode] ?? full),
  },
}));
