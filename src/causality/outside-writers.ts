/**
 * Matches a pipe that an unrecorded process has written to as well. Its bytes shift those of the recorded sends, so
 * counting would name the wrong ones. Each send is looked for in the bytes received instead, by its checksum.
 */
import { crc32 } from "node:zlib";
import { countUpTo, itemsOf, type Sequence } from "../support/collections.js";
import { couldCause, UNKNOWN, type OnReceive, type Operation } from "./model.js";

/** The most bytes that are read back from the logs, and the most that are hashed. */
const MAX_RECEIVED = 2 ** 24;
const MAX_HASHED = 2 ** 28;
/** What a call of `crc32` costs, in bytes. */
const COST_OF_CALL = 100;

/** Whether at some time more had been received than sent. */
export function hasOutsideWriter(sends: Sequence<Operation>, receives: Sequence<Operation>): boolean {
  let backlog = 0;
  let next = 0;
  for (const receive of itemsOf(receives)) {
    if (receive.transfer.flow === "receive") backlog -= receive.transfer.length;
    for (let send; backlog < 0 && (send = sends.at(next)) && couldCause(send, receive); next++)
      backlog += send.transfer.length;
    if (backlog < 0) return true;
  }
  return false;
}

/** Returns false, and reports nothing, if some bytes or checksums are not known, or the search would take too long. */
export function matchByContent(sends: Sequence<Operation>, all: Sequence<Operation>, onReceive: OnReceive): boolean {
  const receives: Operation[] = [];
  const payloads: Buffer[] = [];
  const starts = [0];
  for (const receive of itemsOf(all)) {
    const payload = starts.at(-1)! < MAX_RECEIVED ? receive.process.payloadOf?.(receive.transfer) : undefined;
    if (!payload) return false;
    receives.push(receive);
    payloads.push(payload);
    starts.push(starts.at(-1)! + payload.length);
  }
  const bytes = Buffer.concat(payloads);
  const receiveAt = (position: number): number => countUpTo(starts, position) - 1;
  const got = receives.map((): Operation[] => []);
  let position = 0;
  let hashed = 0;
  for (const send of itemsOf(sends)) {
    const { length, hash } = send.transfer;
    if (hash === UNKNOWN) return false;
    for (let at = position; at + length <= bytes.length; at++) {
      hashed += length + COST_OF_CALL;
      if (hashed > MAX_HASHED) return false;
      if (crc32(bytes.subarray(at, at + length)) !== hash || !couldCause(send, receives[receiveAt(at)]!)) continue;
      position = at + length;
      for (let i = receiveAt(at); starts[i]! < position; i++) got[i]!.push(send);
      break;
    }
  }
  for (const [i, own] of got.entries()) if (own.length > 0) onReceive(receives[i]!, own, true);
  return true;
}
