/** The files of a recording (docs/format.md). */
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { LogHeader } from "../agent/abi/log.js";

export const FORMAT_NAME = "friday-recording";

/** A recording holds all that the program read, secrets included. */
export const PRIVATE_FOLDER = 0o700;
export const PRIVATE_FILE = 0o600;

export const nodesFolder = (recording: string): string => join(recording, "nodes");
export const filesFolder = (recording: string): string => join(recording, "files");
export const storedFile = (recording: string, hash: string): string => join(filesFolder(recording), hash);
export const metadataFile = (node: string): string => join(node, "node.json");
export const eventsFile = (node: string): string => join(node, "events");
export const scheduleFile = (node: string): string => join(node, "schedule");
export const pathsFile = (node: string): string => join(node, "paths");
export const searchFile = (node: string): string => join(node, "search.json");

/** The contents of `node.json`. */
export interface NodeMetadata {
  format: typeof FORMAT_NAME;
  version: number;
  name: string;
  /** The arguments of the last program that it ran. */
  command: string[];
  cwd: string;
  pid: number;
  host: string;
  /** The kernel's boot id, and the namespaces that decide who shares a loopback and a monotonic clock. */
  boot: string;
  networkNamespace: string;
  timeNamespace: string;
  /** The addresses of the host's network interfaces. */
  interfaces: string[];
  /** The extensions of the instruction set that `cpuid` showed the program. Older recordings have no list. */
  cpuFeatures?: string[];
  /**
   * For a forked child: the name of the parent's folder, and the offset in its log at which the fork's entry event
   * ends.
   */
  parent?: { node: string; offset: number };
}

export const headerChecksum = (header: Buffer): number => crc32(header.subarray(0, LogHeader.offsets.checksum));
