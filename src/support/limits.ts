/** The resource limits of this process. One that cannot be read counts as Infinity. */
import { readFileSync } from "node:fs";

/** Where a container's own limit is, under cgroups 2 and 1. */
const CGROUP_LIMITS = ["/sys/fs/cgroup/pids.max", "/sys/fs/cgroup/pids/pids.max"];

function numberIn(path: string, pattern: RegExp): number {
  try {
    return Number(pattern.exec(readFileSync(path, "latin1"))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

export const maxDescriptors = (): number => numberIn("/proc/self/limits", /^Max open files\s+(\d+)/m);

/** The limit on processes and threads together. Other programs may be using part of it. */
export const maxTasks = (): number =>
  Math.min(
    numberIn("/proc/self/limits", /^Max processes\s+(\d+)/m),
    ...CGROUP_LIMITS.map((path) => numberIn(path, /^(\d+)/)),
  );
