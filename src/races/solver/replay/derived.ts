/**
 * Saves a predicted run as a recording of its own: the node with the predicted run as its log, its ancestors, and their
 * files.
 */
import * as fs from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { PRIVATE_FOLDER, eventsFile, filesFolder, metadataFile, nodesFolder } from "../../../recording/folder.js";
import { withRelatives, type RecordedNode } from "../../../recording/recording.js";
import { writingError } from "../../../support/errors.js";

/** The first of `logs-predicted`, `logs-predicted-2` and so on that is free. */
export function freeFolderBeside(recording: string): string {
  const stem = /(^|\/)\.{1,2}\/*$/.test(recording) ? resolve(recording) : recording.replace(/\/+$/, "");
  const name = (count: number): string => `${stem}-predicted${count > 1 ? `-${count}` : ""}`;
  let count = 1;
  while (fs.existsSync(name(count))) count++;
  return name(count);
}

/** `write` writes the node's log to the path that it is given. If it throws, nothing is left on disk. */
export function derive<T>(recording: string, node: RecordedNode, target: string, write: (path: string) => T): T {
  const draft = join(dirname(target), `.${basename(target)}.${process.pid}`);
  const folderOf = ({ eventsPath }: RecordedNode): string => join(nodesFolder(draft), basename(dirname(eventsPath)));
  try {
    fs.mkdirSync(draft, PRIVATE_FOLDER);
    fs.mkdirSync(folderOf(node), { recursive: true, mode: PRIVATE_FOLDER });
    const result = write(eventsFile(folderOf(node)));
    fs.copyFileSync(metadataFile(dirname(node.eventsPath)), metadataFile(folderOf(node)));
    for (const other of withRelatives([node]).filter((each) => each !== node))
      fs.cpSync(dirname(other.eventsPath), folderOf(other), { recursive: true });
    fs.cpSync(filesFolder(recording), filesFolder(draft), { recursive: true });
    fs.renameSync(draft, target);
    return result;
  } catch (error) {
    throw writingError(target, error);
  } finally {
    fs.rmSync(draft, { recursive: true, force: true });
  }
}
