import { expect } from "vitest";
import { startEtcd } from "../../helpers/etcd";
import { run, until } from "../../helpers/friday";
import { expectAllTalked, roundsInSystems, scene } from "../../helpers/servers";

const WRITES = 20;

scene(
  "an etcd cluster of three",
  async (stage) => {
    const { members, urls } = await startEtcd(stage);
    const etcdctl = (i, ...words) => run("etcdctl", [`--endpoints=${urls[i]}`, ...words]);
    // A write fails if it meets an election, and may then be made again.
    for (let i = 0; i < WRITES; i++)
      await until(async () => (await etcdctl(i % 3, "put", `key${i}`, `${i}`)).status === 0);
    const { lines } = await etcdctl(2, "get", "--prefix", "key", "--print-value-only");
    expect(lines.map(Number).sort((a, b) => a - b)).toEqual([...Array(WRITES).keys()]);
    await stage.stop(...members);
    await expectAllTalked(stage, members.length, 2 * WRITES);
  },
  { rounds: roundsInSystems(10) },
);
