import { readFileSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { descendants } from "../helpers/friday";
import { buildExample, recordExample } from "../helpers/systems";

const LINKS = ["1-2", "1-3", "2-3", "2-4", "3-4", "4-5", "4-6", "5-6"];
const LINKS_WITHOUT_3 = LINKS.filter((link) => !link.includes("3"));

/** The number of loop-free paths that extend `path`, which is a digit for each node. */
function extensions(links, path) {
  const onward = links.filter((link) => link.includes(path.at(-1))).flatMap((link) => link.split("-"));
  return onward.filter((id) => !path.includes(id)).reduce((sum, id) => sum + 1 + extensions(links, path + id), 0);
}

/** Once every node knows just the paths that these links give, no advert is left to send. */
const converged = (links) => (output) =>
  [...new Set(links.flatMap((link) => link.split("-")))].every((id) => {
    const reports = [...output.matchAll(new RegExp(`^node ${id}: knows (\\d+) paths`, "gm"))];
    return Number(reports.at(-1)?.[1]) === extensions(links, id);
  });

const judgedGraphs = (output) => output.flatMap((line) => /^quiet at .* with links: (.*)/.exec(line)?.[1] ?? []);
const complaints = (output) => output.filter((line) => !line.startsWith("quiet at"));

let healthy, buggy;

beforeAll(async () => {
  const folder = buildExample("paths");
  [healthy, buggy] = await Promise.all([
    recordExample(folder, { PATHS_FLAGS: "" }, async (waitFor, recorder) => {
      await waitFor(converged(LINKS));
      const isNode3 = ({ pid }) => readFileSync(`/proc/${pid}/cmdline`, "utf8").includes("--id\x003\0");
      process.kill(descendants(recorder).find(isNode3).pid, "SIGTERM");
      await waitFor(converged(LINKS_WITHOUT_3));
    }),
    recordExample(folder, { PATHS_FLAGS: "--bug" }, (waitFor) => waitFor(converged(LINKS))),
  ]);
});

test("paths that share a node are caught being counted as disjoint", async () => {
  const { verdict, output } = await buggy.check("disjoint.friday");
  const overcount = (from, to) => `node ${from} counts 2 disjoint paths to ${to}, but has 1, too few to rely on`;
  // Node 4 is on every path between the two sides.
  const acrossNode4 = [1, 2, 3].flatMap((a) => [5, 6].flatMap((b) => [overcount(a, b), overcount(b, a)]));
  expect(judgedGraphs(output)).toContain(LINKS.join(" "));
  expect(complaints(output).sort()).toEqual(acrossNode4.sort());
  expect(verdict).toBe("violated");
});

test("correct counts agree with the graph of the watchpoints, also after a node has left", async () => {
  const { verdict, output } = await healthy.check("disjoint.friday");
  expect(judgedGraphs(output)).toContain(LINKS.join(" "));
  expect(judgedGraphs(output)).toContain(LINKS_WITHOUT_3.join(" "));
  expect(complaints(output)).toEqual([]);
  expect(verdict).toBe("passed");
});
