/** Turns a log's channel and transfer chunks into what message matching takes. */
import { SocketAddress } from "node:net";
import { formatAddress, type Address, type Channel, type Transfer } from "../causality/model.js";
import { untilNul } from "../support/struct.js";
import { ChannelChunk, ChannelType, Flow, TransferChunk } from "./layout.js";

const Family = { unix: 1, ipv4: 2, ipv6: 10 };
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
  if (family === Family.ipv4 && bytes.length >= 8)
    return { kind: "ip", ip: bytes.subarray(4, 8).join("."), port: bytes.readUInt16BE(2) };
  if (family !== Family.ipv6 || bytes.length < 24) return undefined;
  const ip = bytes.subarray(8, 20).equals(IPV4_MAPPED)
    ? bytes.subarray(20, 24).join(".")
    : new SocketAddress({ family: "ipv6", address: bytes.toString("hex", 8, 24).match(/.{4}/g)!.join(":") }).address;
  return { kind: "ip", ip, port: bytes.readUInt16BE(2) };
}

export class TransferCollector {
  readonly transfers: Transfer[] = [];
  /** The addresses that the node bound sockets to. */
  readonly bound = new Set<string>();
  /** The inodes of the socket pairs that it made. */
  readonly pairs: [number, number][] = [];
  private readonly channels = new Map<number, Channel>();
  private readonly addresses = new Map<string, Address | undefined>();

  addChannel(bytes: Buffer): void {
    const { inode, peerInode, type, peerPid, localSize } = ChannelChunk.read(bytes);
    const local = this.address(bytes.subarray(ChannelChunk.size, ChannelChunk.size + localSize));
    const peer = this.address(bytes.subarray(ChannelChunk.size + localSize));
    this.channels.set(inode, { type: CHANNEL_TYPES.get(type)!, inode, local, peer, peerPid });
    if (peerInode) this.pairs.push([inode, peerInode]);
  }

  /** `entry` and `exit` number the call's two events. */
  addTransfer(bytes: Buffer, entry: number, exit: number): void {
    const chunk = TransferChunk.read(bytes);
    const channel = this.channels.get(chunk.inode);
    const flow = FLOWS.get(chunk.flow);
    if (!channel || !flow || flow === "none") return;
    if (flow === "bind") {
      if (channel.local) this.bound.add(formatAddress(channel.local));
      return;
    }
    const event = flow === "send" || flow === "connect" ? entry : exit;
    const address = this.address(bytes.subarray(TransferChunk.size));
    this.transfers.push({
      flow,
      event,
      channel,
      length: chunk.length,
      hash: chunk.hash,
      partial: chunk.partial !== 0,
      address,
    });
  }

  private address(bytes: Buffer): Address | undefined {
    const key = bytes.toString("latin1");
    if (!this.addresses.has(key)) this.addresses.set(key, parseSocketAddress(bytes));
    return this.addresses.get(key);
  }
}
