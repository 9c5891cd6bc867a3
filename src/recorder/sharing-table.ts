/**
 * Finds the table that all recorders of one folder share (src/agent/record/sharing.h). It is a file in /dev/shm, with one
 * name that all know and one more for each recorder. Whoever removes the last of those removes the first too.
 */
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { PRIVATE_FILE } from "../recording/folder.js";

const FOLDER = "/dev/shm";

const digest = (text: string): string => createHash("sha256").update(text).digest("hex").slice(0, 12);

/** Locks in the table hold thread ids, so it is of one pid namespace. */
const ownPrefix = (): string => `friday-${digest(`${process.geteuid!()} ${fs.readlinkSync("/proc/self/ns/pid")}`)}-`;

/** A path beside the tables that is cleared away once this process has ended. */
export const ownSharedName = (name: string): string => join(FOLDER, `${ownPrefix()}${name}.${process.pid}`);

/** Also clears up after recorders that were killed. */
function removeUnused(): void {
  const prefix = ownPrefix();
  const names = fs.readdirSync(FOLDER).filter((name) => name.startsWith(prefix));
  for (const name of names.sort().reverse()) {
    const pid = name.split(".")[1];
    const path = join(FOLDER, name);
    if (pid ? !fs.existsSync(`/proc/${pid}`) : fs.statSync(path, { throwIfNoEntry: false })?.nlink === 1)
      fs.rmSync(path, { force: true });
  }
}

/** The common name is never the only one of a new table, as another recorder would take that for unused. */
function linkOrCreate(common: string, own: string): void {
  fs.writeFileSync(own, "", { flag: "wx", mode: PRIVATE_FILE });
  try {
    fs.linkSync(own, common);
  } catch {
    fs.rmSync(own);
    fs.linkSync(common, own);
  }
}

export class SharingTable {
  /** Empty if there is no such table. Each process tree then has one of its own. */
  readonly path: string = "";

  constructor(recording: string) {
    try {
      const { dev, ino } = fs.statSync(recording, { bigint: true });
      const common = join(FOLDER, ownPrefix() + digest(`${dev} ${ino}`));
      const own = `${common}.${process.pid}`;
      fs.rmSync(own, { force: true });
      linkOrCreate(common, own);
      const status = fs.lstatSync(own);
      if (status.isFile() && status.uid === process.geteuid!() && (status.mode & 0o777) === PRIVATE_FILE)
        this.path = own;
    } catch {
      // `friday info` warns where that has mattered.
    }
  }

  close(): void {
    try {
      if (this.path) fs.rmSync(this.path, { force: true });
      removeUnused();
    } catch {
      // The next recorder tries again.
    }
  }
}
