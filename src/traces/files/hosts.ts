/** Names the host of each file by its path. That counts where the events name none. */
import { basename, dirname, resolve } from "node:path";
import { groupBy } from "../../support/collections.js";
import type { Driver, Input } from "../events/driver.js";
import { parseRotatedName } from "./rotation.js";

const ENDINGS = /(\.(gz|log|txt|out|json|jsonl|ndjson|strace|trace|\d{4}-\d\d-\d\d))+$/i;
/** The kubelet's /var/log/pods and /var/log/containers, Docker's own folder, and glog's files. */
const PATHS_WITH_HOSTS = [
  /\/[^/_]+_(?<host>[^/_]+)_[\da-f-]{32,36}\/(?<container>[^/]+)\/\d+\.log[^/]*$/,
  /\/(?<host>[^/_]+)_[^/_]+_(?<container>[^/]+)-[\da-f]{64}\.log$/,
  /\/(?<host>[\da-f]{12})[\da-f]{52}-json\.log[^/]*$/,
  /\/[^/.]+\.(?<host>[^/]+)\.[^/.]+\.log\.(?:INFO|WARNING|ERROR|FATAL)\.\d{8}-\d{6}\.\d+(?:\.gz)?$/,
];

const namesInPath = (path: string): { host?: string; container?: string } =>
  PATHS_WITH_HOSTS.map((pattern) => pattern.exec(resolve(path))?.groups).find(Boolean) ?? {};

export const containerOfPath = (path: string): string | undefined => namesInPath(path).container;

const withoutEndings = (name: string): string => name.replace(ENDINGS, "") || name;
const withoutNumber = (name: string): string => name.replace(/\.\d+$/, "");
const folderOf = ({ path }: Input): string => dirname(resolve(path));

/** A file's name without its endings and its number. A date stays, unless it turns out to be a rotation. */
export function hostOfPath(path: string): string {
  if (path === "-") return "stdin";
  const { name, date } = parseRotatedName(path);
  const isDatedEnding = date !== undefined && basename(path).replace(/\.gz$/i, "").endsWith(date);
  const stem = date === undefined || isDatedEnding ? name : basename(path);
  return (namesInPath(path).host ?? withoutEndings(stem)).replaceAll("@", "_");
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
export function nameHosts(drivers: Map<Input, Driver>): void {
  const files = [...drivers.keys()].filter(
    ({ path, kind, isHostGiven }) => kind === "text" && !isHostGiven && path !== "-" && !namesInPath(path).host,
  );
  for (const [name, parts] of groupBy(files, ({ path }) => parseRotatedName(path).name))
    if (parts.length > 1) for (const file of parts) file.host = hostOfPath(name);
  const stems = new Map<string, Set<string>>();
  for (const [folder, own] of groupBy(files, folderOf)) {
    // app.1.log is a part of app.log if that is there, and else a host, as in node.1.log and node.2.log.
    const names = new Set(own.map(({ host }) => host));
    for (const file of own) if (names.has(withoutNumber(file.host))) file.host = withoutNumber(file.host);
    stems.set(folder, new Set(own.map(({ host }) => host)));
  }

  // A log and the output of strace that have one name are of one host, wherever they are kept.
  for (const group of groupBy(files, (file) => `${drivers.get(file)!.name}/${file.host}`).values()) {
    if (isOneLog(group)) continue;
    const parts = distinguishingParts([...new Set(group.map(folderOf))]);
    for (const file of group) {
      const folder = folderOf(file);
      const name = stems.get(folder)!.size > 1 ? `${parts.get(folder)}/${file.host}` : parts.get(folder)!;
      file.host = name.replaceAll("@", "_");
    }
  }
}
