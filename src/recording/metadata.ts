/** Finds the nodes in a folder, and says clearly when the folder is not a recording that this friday can read. */
import { existsSync, readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { Status, UserError, errorCode, reason } from "../support/errors.js";
import { FORMAT_NAME, metadataFile, nodesFolder, type NodeMetadata } from "./folder.js";
import { FORMAT_VERSION } from "../agent/abi/log.js";

const TEXT_FIELDS = ["name", "cwd", "host", "boot", "networkNamespace", "timeNamespace"] as const;
const LIST_FIELDS = ["command", "interfaces"] as const;

const isListOfText = (value: unknown): boolean =>
  Array.isArray(value) && value.every((each) => typeof each === "string");

function listFolder(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch (error) {
    const cause =
      errorCode(error) === "ENOENT"
        ? "no such folder"
        : errorCode(error) === "ENOTDIR"
          ? "it is not a folder"
          : reason(error);
    throw new UserError(`cannot open the recording ${folder}: ${cause}`);
  }
}

function readMetadata(path: string): NodeMetadata {
  let metadata: Partial<NodeMetadata> | null;
  try {
    metadata = JSON.parse(readFileSync(path, "utf8").replace(/^\ufeff/, "")) as Partial<NodeMetadata> | null;
  } catch (error) {
    if (errorCode(error) === "EACCES") throw new UserError(`cannot read ${path}: ${reason(error)}`);
    throw new UserError(
      `${path} is ${error instanceof SyntaxError ? "damaged: it is not JSON" : "missing"}`,
      Status.damaged,
    );
  }
  if (metadata?.format !== FORMAT_NAME) throw new UserError(`${path} is not part of a friday recording`);
  if (typeof metadata.version === "number" && metadata.version > FORMAT_VERSION)
    throw new UserError(
      `${path} has format version ${metadata.version}, from a newer friday. This one reads up to version ${FORMAT_VERSION}: upgrade it.`,
    );
  const bad =
    TEXT_FIELDS.find((field) => typeof metadata[field] !== "string") ??
    LIST_FIELDS.find((field) => !Array.isArray(metadata[field])) ??
    (["version", "pid"] as const).find((field) => typeof metadata[field] !== "number") ??
    (isListOfText(metadata.cpuFeatures ?? []) ? undefined : "cpuFeatures");
  if (bad) throw new UserError(`${path} is damaged: it has no valid "${bad}"`, Status.damaged);
  return metadata as NodeMetadata;
}

export function findNodes(recording: string): { folder: string; metadata: NodeMetadata }[] {
  const entries = listFolder(recording);
  const hint = "Make one with `friday record -o FOLDER -- PROGRAM`.";
  if (entries.length === 0) throw new UserError(`${recording} is empty: it holds no recording. ${hint}`);
  if (!existsSync(nodesFolder(recording))) throw new UserError(`${recording} is not a friday recording. ${hint}`);
  const folders = listFolder(nodesFolder(recording)).filter((name) => /^[0-9a-f]{16}$/.test(name));
  if (folders.length === 0) throw new UserError(`${recording} is empty: it holds no recorded node. ${hint}`);
  return folders
    .map((name) => join(nodesFolder(recording), name))
    .map((folder) => ({ folder, metadata: readMetadata(metadataFile(folder)) }));
}
