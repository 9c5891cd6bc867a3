/**
 * Keeps an unfinished search in its node's folder, as search.json. The file is a cache: if it is damaged, or belongs to
 * another log or version, the search begins anew.
 */
import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { crc32 } from "node:zlib";
import { PRIVATE_FILE, searchFile } from "../../recording/folder.js";
import { logIdentity } from "../../recording/schedule.js";
import { UserError, reason } from "../../support/errors.js";
import { EMPTY_PLAN, type Plan } from "../execution/plan.js";
import type { Caches } from "./proposals.js";

/** Raise it whenever a plan comes to mean something else. */
const SEARCH_VERSION = 1;

/** The fields, at any depth, that have another key in the file than in the code. */
const STORED_KEYS = new Map([
  ["policy", "manner"],
  ["relaxations", "concessions"],
  ["pattern", "recipe"],
]);
const FIELD_NAMES = new Map([...STORED_KEYS].map(([field, key]) => [key, field]));

export interface Tally {
  tries: number;
  /** How many failures were overcome at synchronisation and at races, and how many of both by a cached preemption. */
  atSynchronisation: number;
  atRaces: number;
  fromCaches: number;
}

/** What a search needs to go on later. */
export interface SavedSearch {
  best: Plan;
  reached: number;
  tally: Tally;
  caches: Caches;
  /** The hashes of plans that got no further than the plans that they were made from. */
  useless: string[];
}

const newSearch = (): SavedSearch => ({
  best: EMPTY_PLAN,
  reached: 0,
  tally: { tries: 0, atSynchronisation: 0, atRaces: 0, fromCaches: 0 },
  caches: { mismatch: {}, deadlock: {} },
  useless: [],
});

function renameKeys(value: unknown, names: Map<string, string>): unknown {
  if (Array.isArray(value)) return value.map((each) => renameKeys(each, names));
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([key, each]) => [names.get(key) ?? key, renameKeys(each, names)]),
  );
}

const checksumOf = (folder: string, stored: unknown): number =>
  crc32(`${SEARCH_VERSION} ${logIdentity(folder)} ${JSON.stringify(stored)}`);

/** Gives a new search if no usable one is saved. One that has relaxations is of no use if `isExact`. */
export function loadSearch(folder: string, isExact: boolean): SavedSearch {
  try {
    const file = JSON.parse(readFileSync(searchFile(folder), "utf8")) as { seal: number; memory: unknown };
    if (file.seal !== checksumOf(folder, file.memory)) return newSearch();
    const saved = renameKeys(file.memory, FIELD_NAMES) as SavedSearch;
    return isExact && saved.best.relaxations.length > 0 ? newSearch() : saved;
  } catch {
    return newSearch();
  }
}

export function saveSearch(folder: string, saved: SavedSearch): void {
  const path = searchFile(folder);
  const draft = `${path}.${process.pid}`;
  const stored = renameKeys(saved, STORED_KEYS);
  try {
    writeFileSync(draft, JSON.stringify({ seal: checksumOf(folder, stored), memory: stored }), { mode: PRIVATE_FILE });
    renameSync(draft, path);
  } catch (error) {
    rmSync(draft, { force: true });
    throw new UserError(`cannot write ${path}: ${reason(error)}`);
  }
}

export const deleteSavedSearch = (folder: string): void => rmSync(searchFile(folder), { force: true });
