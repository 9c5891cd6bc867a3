/** What a node's log needs to say about the machine, for matching messages and clocks, and for replay elsewhere. */
import { readFileSync, readlinkSync } from "node:fs";
import { hostname, networkInterfaces } from "node:os";
import { isHiddenByDefault } from "../agent/abi/cpu-features.js";
import { processorFeatures } from "../agent/processor.js";
import type { NodeMetadata } from "../recording/folder.js";

type Host = Pick<NodeMetadata, "host" | "boot" | "networkNamespace" | "timeNamespace" | "interfaces" | "cpuFeatures">;

function orElse<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

export const describeHost = (allFeatures: boolean): Host => ({
  host: hostname(),
  boot: orElse(() => readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim(), hostname()),
  networkNamespace: orElse(() => readlinkSync("/proc/self/ns/net"), ""),
  timeNamespace: orElse(() => readlinkSync("/proc/self/ns/time"), ""),
  interfaces: Object.values(orElse(networkInterfaces, {})).flatMap((list) => list?.map(({ address }) => address) ?? []),
  cpuFeatures: processorFeatures()?.filter((feature) => allFeatures || !isHiddenByDefault(feature)),
});
