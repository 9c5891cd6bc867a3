import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { freePorts } from "../helpers/friday";
import { UNPACKED, range, roundsInSystems, scene } from "../helpers/servers";

/** Only the first member may be elected, so that no write meets an election. */
const CLIENT = `
import sys, time
from concurrent.futures import ThreadPoolExecutor
from pymongo import MongoClient, WriteConcern
hosts = ["127.0.0.1:" + port for port in sys.argv[1:]]
members = [MongoClient(host, directConnection=True, readPreference="nearest") for host in hosts]
members[0].admin.command("replSetInitiate", {
    "_id": "test",
    "members": [{"_id": i, "host": host, "priority": int(i == 0)} for i, host in enumerate(hosts)],
    "settings": {"heartbeatIntervalMillis": 500, "electionTimeoutMillis": 60000},
})
def state(member):
    return member.admin.command("isMaster")
while not all(state(member)["secondary"] or state(member)["ismaster"] for member in members):
    time.sleep(0.2)
while not state(members[0])["ismaster"]:
    members[0].admin.command("replSetStepUp", check=False)
    time.sleep(0.2)
deposits = members[0].bank.get_collection("deposits", write_concern=WriteConcern(w=3))
with ThreadPoolExecutor(4) as pool:
    list(pool.map(lambda i: deposits.insert_one({"amount": i}), range(40)))
for member in members:
    while member.bank.deposits.count_documents({}) < 40:
        time.sleep(0.2)
    print(next(member.bank.deposits.aggregate([{"$group": {"_id": 0, "sum": {"$sum": "$amount"}}}]))["sum"])
`;

scene(
  "a MongoDB replica set of three",
  async (stage) => {
    const first = await freePorts(3);
    const ports = range(3).map((i) => first + i);
    stage.env.PATH += `:${join(UNPACKED, "mongodb/bin")}`;
    const members = await Promise.all(
      ports.map((port, i) => {
        mkdirSync(join(stage.folder, `data${i}`));
        const member = stage.start(`member${i}`, [
          "mongod",
          "--replSet=test",
          "--bind_ip=127.0.0.1",
          `--port=${port}`,
          "--nounixsocket",
          `--dbpath=data${i}`,
          "--oplogSize=16",
          "--wiredTigerCacheSizeGB=0.25",
          "--setParameter=shutdownTimeoutMillisForSignaledShutdown=0",
        ]);
        return stage.ready(member, (said) => said.includes("Waiting for connections"));
      }),
    );
    expect(await stage.run("client", ["/usr/bin/python3", "-c", CLIENT, ...ports])).toBe("780\n".repeat(3));
    await stage.stopCleanly(...members);
  },
  { rounds: roundsInSystems(10), atLeast: { nodes: 4, threads: 30, messages: 200 } },
);
