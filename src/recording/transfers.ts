/** Turns a log's channel and transfer chunks into the `Transfer`s that src/causality matches. */
import { SocketAddress } from "node:net";
import { formatAddress, type Address, type Channel } from "../causality/model.js";
import { transferCodec } from "../causality/tables.js";
import { memo } from "../support/collections.js";
import { untilNul } from "../support/struct.js";
import { Table } from "../support/table.js";
import type { EventCursor } from "./events.js";
import { ChannelChunk, ChannelType, ChunkHeader, Flow, TransferChunk } from "../agent/abi/log.js";

const Family = { unix: 1, ipv4: 2, ipv6: 10 };
const IPV4_SIZE = 8;
const PORTS = 2 ** 16;
const IPV4_MAPPED = Buffer.from("00000000000000000000ffff", "hex");

const namesOf = <Name extends string>(values: Record<Name, number>): Map<number, Name> =>
  new Map((Object.entries(values) as [Name, number][]).map(([name, value]) => [value, name]));
const CHANNEL_TYPES = namesOf(ChannelType);
const FLOWS = namesOf(Flow);

/** Reads a `struct sockaddr`. An IPv4-mapped address becomes the IPv4 address that the other end sees. */
export function parseSocketAddress(bytes: Buffer): Address | undefined {
  if (bytes.length <= 2) return undefined;
  const family = bytes.readUInt16LE();
  if (family === Family.unix)
    return {
      kind: "unix",
      path: bytes[2] === 0 ? `@${bytes.subarray(3)}`.replace(/\0+$/, "") : String(untilNul(bytes.subarray(2))),
    };
  if (family === Family.ipv4 && bytes.length >= IPV4_SIZE)
    return { kind: "ip", ip: bytes.subarray(4, 8).join("."), port: bytes.readUInt16BE(2) };
  if (family !== Family.ipv6 || bytes.length < 24) return undefined;
  const ip = bytes.subarray(8, 20).equals(IPV4_MAPPED)
    ? bytes.subarray(20, 24).join(".")
    : new SocketAddress({ family: "ipv6", address: bytes.toString("hex", 8, 24).match(/.{4}/g)!.join(":") }).address;
  return { kind: "ip", ip, port: bytes.readUInt16BE(2) };
}

export class TransferCollector {
  readonly transfers = new Table(transferCodec());
  /** The addresses that the node bound sockets to. */
  readonly bound = new Set<string>();
  /** The inodes of the socket pairs that it made. */
  readonly pairs: [number, number][] = [];
  private readonly channels = new Map<number, Channel>();
  private readonly addresses = new Map<string | number, Address | undefined>();

  addChannel(bytes: Buffer): void {
    const { inode, peerInode, type, peerPid, localSize } = ChannelChunk.read(bytes);
    const local = this.address(bytes.subarray(ChannelChunk.size, ChannelChunk.size + localSize));
    const peer = this.address(bytes.subarray(ChannelChunk.size + localSize));
    this.channels.set(inode, { type: CHANNEL_TYPES.get(type)!, inode, local, peer, peerPid });
    if (peerInode) this.pairs.push([inode, peerInode]);
  }

  /** `at` is the chunk's offset in the event. `entry` and `exit` are the numbers of the syscall's two events. */
  addTransfer(logged: EventCursor, at: number, entry: number, exit: number): void {
    const fields = TransferChunk.offsets;
    const body = at + ChunkHeader.size;
    const channel = this.channels.get(logged.u64(body + fields.inode));
    const flow = FLOWS.get(logged.u32(body + fields.flow));
    if (!channel || !flow || flow === "none") return;
    if (flow === "bind") {
      if (channel.local) this.bound.add(formatAddress(channel.local));
      return;
    }
    this.transfers.push({
      flow,
      event: flow === "send" || flow === "connect" ? entry : exit,
      channel,
      length: logged.u32(body + fields.length),
      hash: logged.u32(body + fields.hash),
      partial: logged.u32(body + fields.partial) !== 0,
      address: this.addressAt(logged, body + TransferChunk.size, logged.chunkSize(at) - TransferChunk.size),
    });
  }

  /**
   * Equal addresses share one object. The usual one, a `struct sockaddr_in`, is looked up by a number made of its IP
   * address and port, which saves making a string.
   */
  private addressAt(logged: EventCursor, at: number, size: number): Address | undefined {
    if (size === 0) return undefined;
    const isIpv4 = size >= IPV4_SIZE && logged.u32(at) % PORTS === Family.ipv4;
    if (!isIpv4) return this.address(logged.bytes(at, size));
    const key = logged.u32(at + 4) * PORTS + Math.floor(logged.u32(at) / PORTS);
    return memo(this.addresses, key, () => parseSocketAddress(logged.bytes(at, size)));
  }

  private address(bytes: Buffer): Address | undefined {
    return memo(this.addresses, bytes.toString("latin1"), () => parseSocketAddress(bytes));
  }
}
