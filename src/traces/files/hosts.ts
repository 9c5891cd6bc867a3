/** Names the host of each file by its path. That counts where the events name none. */
import { basename, dirname, resolve } from "node:path";
import { groupBy } from "../../support/collections.js";
import type { Input } from "../events/driver.js";
import { parseRotatedName } from "./rotation.js";

const ENDINGS = /(\.(gz|log|txt|out|json|jsonl|ndjson|strace|trace|\d{4}-\d\d-\d\d))+$/i;
/** The kubelet's /var/log/pods and /var/log/containers, and Docker's own folder. The group is the pod or the container. */
const CONTAINER_PATHS = [
  /\/[^/_]+_([^/_]+)_[\da-f-]{32,36}\/[^/]+\/\d+\.log[^/]*$/,
  /\/([^/_]+)_[^/_]+_[^/]+-[\da-f]{64}\.log$/,
  /\/([\da-f]{12})[\da-f]{52}-json\.log[^/]*$/,
];

const withoutEndings = (name: string): string => name.replace(ENDINGS, "") || name;
const folderOf = ({ path }: Input): string => dirname(resolve(path));

/** A file's name without its endings and its number. A date stays, unless it turns out to be a rotation. */
export function hostOfPath(path: string): string {
  if (path === "-") return "stdin";
  const container = CONTAINER_PATHS.map((pattern) => pattern.exec(resolve(path))?.[1]).find(Boolean);
  const { name, date } = parseRotatedName(path);
  const isDatedEnding = date !== undefined && basename(path).replace(/\.gz$/i, "").endsWith(date);
  const stem = date === undefined || isDatedEnding ? name : basename(path);
  return (container ?? withoutEndings(stem)).replaceAll("@", "_");
}

/** For each folder, the part of its path that differs from the others': `n1` of `/run/n1/log` and `/run/n2/log`. */
function distinguishingParts(folders: string[]): Map<string, string> {
  const all = folders.map((folder) => folder.split("/"));
  const shortest = all.reduce((least, parts) => Math.min(least, parts.length), Infinity);
  const isShared = (index: number): boolean => all.every((parts) => parts.at(index) === all[0]!.at(index));
  let start = 0;
  while (start < shortest - 1 && isShared(start)) start++;
  let end = 0;
  while (start + end < shortest - 1 && isShared(-1 - end)) end++;
  return new Map(folders.map((folder, i) => [folder, all[i]!.slice(start, all[i]!.length - end).join("/")]));
}

/** Whether a log's older parts have been moved to a folder below it, as logrotate's `olddir` does. */
function isOneLog(files: Input[]): boolean {
  const [top] = files.map(folderOf).sort((a, b) => a.length - b.length);
  const names = new Set(files.map(({ path }) => basename(path)));
  return names.size === files.length && files.every((file) => `${folderOf(file)}/`.startsWith(`${top}/`));
}

/**
 * The parts of a rotated log are one host. Files of one name in several folders are several hosts, which are called
 * after their folders: `n1` for n1/app.log, or `n1/app` if n1 holds other logs too.
 */
export function nameHosts(inputs: Input[]): void {
  const files = inputs.filter(
    ({ path, kind, isHostGiven }) =>
      kind === "text" && !isHostGiven && path !== "-" && !CONTAINER_PATHS.some((each) => each.test(resolve(path))),
  );
  const byName = groupBy(files, ({ path }) => parseRotatedName(path).name);
  for (const [name, parts] of byName) if (parts.length > 1) for (const file of parts) file.host = hostOfPath(name);

  const stems = new Map(
    [...groupBy(files, folderOf)].map(([folder, own]) => [folder, new Set(own.map(({ host }) => host))]),
  );
  for (const group of byName.values()) {
    if (isOneLog(group)) continue;
    const folders = [...new Set(group.map(folderOf))];
    const parts = distinguishingParts(folders);
    for (const file of group) {
      const folder = folderOf(file);
      const name = stems.get(folder)!.size > 1 ? `${parts.get(folder)}/${file.host}` : parts.get(folder)!;
      file.host = name.replaceAll("@", "_");
    }
  }
}
