/** A cluster on the JVM that elects a leader and replicates writes. */
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { freePorts, run, until, write } from "../helpers/friday";
import { exchange, expectAllTalked, roundsInSystems, scene } from "../helpers/servers";

const MEMBERS = [0, 1, 2];
const WRITES = 20;

scene(
  "a ZooKeeper ensemble of three",
  async (stage) => {
    const first = await freePorts(9);
    // The hosts file keeps the JVM from asking a name server.
    const hosts = write(stage.folder, "hosts", "127.0.0.1 localhost\n");
    const java = ["-Xmx128m", `-Djdk.net.hosts.file=${hosts}`, "-cp", "/usr/share/java/zookeeper.jar"];
    const ensemble = MEMBERS.map((i) => `server.${i}=127.0.0.1:${first + 3 + i}:${first + 6 + i}`);
    const members = await Promise.all(
      MEMBERS.map((i) => {
        const data = join(stage.folder, `data${i}`);
        mkdirSync(data);
        write(data, "myid", `${i}`);
        const settings = [
          `dataDir=${data}`,
          `clientPort=${first + i}`,
          "clientPortAddress=127.0.0.1",
          "admin.enableServer=false",
          "tickTime=2000",
          "initLimit=30",
          "syncLimit=15",
          ...ensemble,
        ];
        const configuration = write(stage.folder, `zoo${i}.cfg`, settings.join("\n"));
        const main = "org.apache.zookeeper.server.quorum.QuorumPeerMain";
        return stage.serve(`member${i}`, first + i, ["java", ...java, main, configuration]);
      }),
    );
    const status = (i) => exchange(first + i, "srvr", /Node count: \d+\n/);
    const modes = async () => (await Promise.all(MEMBERS.map(status))).map((text) => /Mode: (\w+)/.exec(text)?.[1]);
    await until(async () => (await modes()).sort().join() === "follower,follower,leader");

    const client = (i, commands) =>
      run("java", [...java, "org.apache.zookeeper.ZooKeeperMain", "-server", `127.0.0.1:${first + i}`], {
        input: `${commands.join("\n")}\nquit\n`,
      });
    await client(
      0,
      Array.from({ length: WRITES }, (_, i) => `create /key${i} value${i}`),
    );
    expect((await client(2, ["sync /", `get /key${WRITES - 1}`])).stdout).toContain(`value${WRITES - 1}`);
    await stage.stop(...members);
    await expectAllTalked(stage, MEMBERS.length, 2 * WRITES);
  },
  { rounds: roundsInSystems(10) },
);
