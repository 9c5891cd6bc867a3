/**
 * The name of a state within a slice, which the agent makes and finds again (agent/replay/named_states.c), as text:
 * `h`, the pc, three hashes in a row, and a place and a value for each key.
 */
import * as protocol from "../../agent/abi/protocol.js";
import type { Read } from "../../support/struct.js";

const { MAX_NAME_KEYS, StateKey } = protocol;

export type StateName = Read<typeof protocol.StateName>;

const HASH_DIGITS = 8;
const NAME = /^h([1-9a-f][\da-f]{0,11})\.([\da-f]{8})([\da-f]{8})([\da-f]{8})((?:\.[\da-f]{1,12}-[\da-f]{1,16})*)$/;

/** Two names of one state may have different keys. */
export const isSameState = (a: StateName, b: StateName): boolean =>
  a.pc === b.pc && a.quickHash === b.quickHash && a.memoryHash === b.memoryHash;

export function formatStateName({ pc, codeHash, quickHash, memoryHash, keyCount, keys }: StateName): string {
  const hashes = [codeHash, quickHash, memoryHash].map((hash) => hash.toString(16).padStart(HASH_DIGITS, "0"));
  const pairs = StateKey.readAll(keys)
    .slice(0, keyCount)
    .map(({ place, value }) => `${place.toString(16)}-${value.toString(16)}`);
  return [`h${pc.toString(16)}`, hashes.join(""), ...pairs].join(".");
}

export function parseStateName(text: string): StateName | undefined {
  const match = NAME.exec(text);
  const pairs = match?.[5]!.split(".").slice(1);
  if (!match || !pairs || pairs.length > MAX_NAME_KEYS) return undefined;
  const keys = pairs.map((pair) => {
    const [place, value] = pair.split("-");
    return StateKey.encode({ place: parseInt(place!, 16), value: BigInt(`0x${value}`) });
  });
  const number = (group: number): number => parseInt(match[group]!, 16);
  return {
    pc: number(1),
    codeHash: number(2),
    quickHash: number(3),
    memoryHash: number(4),
    keyCount: keys.length,
    keys: Buffer.concat(keys, MAX_NAME_KEYS * StateKey.size),
  };
}
