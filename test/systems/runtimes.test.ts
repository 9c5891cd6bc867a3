/** Runtimes that ask much of the kernel: the JVM's collectors, Open MPI and a new glibc. */
import { join } from "node:path";
import { expect } from "vitest";
import { PROGRAMS, compile, freePorts } from "../helpers/friday";
import { fillStore, startStore } from "../helpers/java-store";
import { OWN_NETWORK, UNPACKED, output, page, roundsInSystems, scene } from "../helpers/servers";

const rounds = roundsInSystems(10);

for (const [collector, hasCollected] of [
  ["G1GC", /^G1 Young Generation: [1-9]/m],
  ["ZGC", /^ZGC (Major |Minor )?Cycles: [1-9]/m],
])
  scene(
    `an HTTP server on the JVM with ${collector}`,
    async (stage) => {
      const port = await freePorts(1);
      const server = await startStore(stage, port, collector);
      await fillStore(port, 0, 200);
      expect(await page(port, "/collections")).toMatch(hasCollected);
      expect(await page(port, "/echo?child")).toBe("child\n");
      server.child.stdin.end();
      await stage.expectCleanExit(server);
    },
    { rounds, atLeast: { nodes: 2, threads: 15 } },
  );

scene(
  "mpirun -n 4, with collectives",
  async (stage) => {
    const binary = join(stage.folder, "collectives");
    await output(["mpicc.openmpi", "-g", "-O2", "-o", binary, join(PROGRAMS, "systems/collectives.c")]);
    stage.env.TMPDIR = stage.folder;
    stage.wrapper = OWN_NETWORK;
    const mpirun = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe"];
    const lines = (await stage.run("mpirun", [...mpirun, "-n", 4, binary])).trim().split("\n");
    // The rounds' factors add up to 55, and the ranks' to 10.
    expect(lines.sort()).toEqual([1, 2, 3].map((rank) => `rank ${rank} exchanged 550`).concat("reduced 550"));
  },
  { rounds, atLeast: { nodes: 5, messages: 20 } },
);

scene(
  "a threaded program on glibc 2.42 or later",
  async (stage) => {
    const libraries = join(UNPACKED, "glibc/usr/lib/x86_64-linux-gnu");
    const linking = `-Wl,--dynamic-linker=${libraries}/ld-linux-x86-64.so.2,-rpath=${libraries}`;
    const printed = await stage.run("threads", [compile("systems/new-glibc.c", [linking])]);
    const [, minorVersion, total] = /^2\.(\d+)\S* (\d+) \d+\n$/.exec(printed).map(Number);
    expect(minorVersion).toBeGreaterThanOrEqual(42);
    expect(total).toBe(4000);
  },
  { rounds, atLeast: { threads: 9 } },
);
