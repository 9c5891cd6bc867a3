import { freePorts } from "./friday";

const MEMBERS = [0, 1, 2];

/** Starts a cluster of three on loopback, and waits until it serves. `urls` are those for clients. */
export async function startEtcd(stage) {
  const first = await freePorts(6);
  const urls = MEMBERS.map((i) => `http://127.0.0.1:${first + i}`);
  const peerUrl = (i) => `http://127.0.0.1:${first + 3 + i}`;
  const cluster = MEMBERS.map((i) => `member${i}=${peerUrl(i)}`).join();
  const members = MEMBERS.map((i) =>
    stage.start(`member${i}`, [
      "etcd",
      `--name=member${i}`,
      `--listen-client-urls=${urls[i]}`,
      `--advertise-client-urls=${urls[i]}`,
      `--listen-peer-urls=${peerUrl(i)}`,
      `--initial-advertise-peer-urls=${peerUrl(i)}`,
      `--initial-cluster=${cluster}`,
    ]),
  );
  await Promise.all(members.map((member) => member.sees("ready to serve client requests")));
  return { members, urls };
}
