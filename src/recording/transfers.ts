/** Turns a log's channel and transfer chunks into the `Transfer`s that src/causality matches. */
import { SocketAddress } from "node:net";
import { joinedHash } from "../causality/datagram-senders.js";
import { formatAddress, UNKNOWN, type Address, type Channel, type Transfer } from "../causality/model.js";
import { transferCodec } from "../causality/tables.js";
import { memo } from "../support/collections.js";
import { untilNul } from "../support/struct.js";
import { Table } from "../support/table.js";
import {
  bySyscall,
  sameFor,
  loggedValue,
  nextWritten,
  writtenAddress,
  sentHash,
  writtenSize,
  type Call,
} from "./calls.js";
import type { FileFacts } from "./descriptor-table.js";
import type { EventCursor } from "./events.js";
import { MessageQueues } from "./message-queues.js";
import type { WakeLog } from "./wake-log.js";
import {
  ChannelChunk,
  ChannelType,
  ChunkHeader,
  DescriptorChunk,
  FileType,
  Flow,
  PeerChunk,
  TransferChunk,
} from "../agent/abi/log.js";

const Family = { unix: 1, ipv4: 2, ipv6: 10 };
const IPV4_SIZE = 8;
const PORTS = 2 ** 16;
const IPV4_MAPPED = Buffer.from("00000000000000000000ffff", "hex");

const Message = { urgent: 0x1, truncate: 0x20, errorQueue: 0x2000, more: 0x8000 };
const SOL_UDP = 17;
const UDP_CORK = 1;
const SETS_OPTION = bySyscall({ setsockopt: true });

/**
 * The arguments that have a call's descriptors and flags. `buffer` says that the second points to the payload, and
 * `isHashed` that the exit has the hash of just the one payload.
 */
const ARGUMENTS = bySyscall<{ from?: number; to?: number; flags?: number; buffer?: true; isHashed?: true }>({
  ...sameFor("read write", { from: 0, to: 0, buffer: true, isHashed: true } as const),
  ...sameFor("readv writev preadv2 pwritev2 vmsplice", { from: 0, to: 0, isHashed: true } as const),
  ...sameFor("recvfrom sendto", { from: 0, to: 0, flags: 3, buffer: true, isHashed: true } as const),
  ...sameFor("recvmsg sendmsg", { from: 0, to: 0, flags: 2, isHashed: true } as const),
  ...sameFor("recvmmsg sendmmsg", { from: 0, to: 0, flags: 3 }),
  ...sameFor("sendfile bind connect", { from: 0, to: 0 }),
  ...sameFor("splice copy_file_range", { from: 0, to: 2 }),
  tee: { to: 1 },
});

/** Where in the log file the bytes of a receive are, if they are in one piece. */
function payloadOffset(logged: EventCursor, call: Call, length: number): number {
  const { buffer, isHashed } = ARGUMENTS(call.number) ?? {};
  let at = isHashed ? nextWritten(logged) : 0;
  while (at && buffer && writtenAddress(logged, at) !== call.arguments[1]) at = nextWritten(logged, at);
  return at && writtenSize(logged, at) === length ? logged.offset + at : UNKNOWN;
}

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
  /** The inodes of the socket pairs that it made, and of the Unix connections that it accepted. */
  readonly pairs: [number, number][] = [];
  private readonly channels = new Map<number, Channel>();
  private readonly addresses = new Map<string | number, Address | undefined>();
  private readonly devices = new Map<number, number>();
  private readonly queues: MessageQueues;
  /** For each UDP socket, the parts of a datagram that it has yet to send (MSG_MORE, UDP_CORK). */
  private readonly unsent = new Map<FileFacts, Transfer>();
  /** The time of the node's first event. */
  start = 0;

  constructor(private readonly wakes: WakeLog) {
    this.queues = new MessageQueues(wakes);
  }

  addChannel(bytes: Buffer): void {
    const { inode, peerInode, type, peerPid, localSize } = ChannelChunk.read(bytes);
    const local = this.address(bytes.subarray(ChannelChunk.size, ChannelChunk.size + localSize));
    const peer = this.address(bytes.subarray(ChannelChunk.size + localSize));
    this.channels.set(inode, {
      type: CHANNEL_TYPES.get(type)!,
      inode,
      device: this.devices.get(inode),
      local,
      peer,
      peerPid,
    });
    if (peerInode) this.pairs.push([inode, peerInode]);
  }

  /** The datagram sockets and the message queues that it has used. */
  datagramChannels(): Channel[] {
    return [...this.channels.values(), ...this.queues.channels.values()].filter(({ type }) => type === "datagram");
  }

  /** Takes a `DescriptorChunk`, which comes before the description of a pipe. */
  addDevice(bytes: Buffer): void {
    const { type, inode, device } = DescriptorChunk.read(bytes);
    if (type === FileType.pipe) this.devices.set(Number(inode), device);
  }

  addPeer(bytes: Buffer): void {
    const { inode, peerInode } = PeerChunk.read(bytes);
    this.pairs.push([inode, peerInode], [peerInode, inode]);
  }

  /** `at` is the chunk's offset in the exit of `call`. */
  addTransfer(logged: EventCursor, at: number, call: Call): void {
    const fields = TransferChunk.offsets;
    const body = at + ChunkHeader.size;
    const channel = this.channels.get(logged.u64(body + fields.inode));
    const flow = FLOWS.get(logged.u32(body + fields.flow));
    if (!channel || !flow || flow === "none") return;
    const form = ARGUMENTS(call.number);
    const argument = flow === "send" ? form?.to : form?.from;
    const fd = flow === "accept" ? call.result : argument === undefined ? undefined : call.arguments[argument];
    const facts: FileFacts = fd === undefined ? { type: "unknown" } : this.wakes.descriptors.at(fd).file.facts;
    this.introduce(channel, facts);
    if (flow === "bind") {
      if (channel.local) this.bound.add(formatAddress(channel.local));
      return;
    }
    const flags = form?.flags === undefined ? 0 : call.arguments[form.flags]!;
    // The error queue has the kernel's reports about the socket's own sends.
    if (flags & Message.errorQueue && flow !== "send" && channel.local?.kind === "ip") return;
    const transfer: Transfer = {
      flow,
      event: flow === "send" || flow === "connect" ? call.event : call.exit,
      span: call.exit - call.event,
      channel,
      length: logged.u32(body + fields.length),
      hash: logged.u32(body + fields.hash),
      partial: logged.u32(body + fields.partial) !== 0,
      address: this.addressAt(logged, body + TransferChunk.size, logged.chunkSize(at) - TransferChunk.size),
    };
    // With MSG_TRUNC, the length is that of the whole datagram, but the hash is of what has fitted.
    if (flags & Message.truncate && transfer.partial && payloadOffset(logged, call, transfer.length) === UNKNOWN)
      transfer.hash = UNKNOWN;
    if (flow === "connect" || flow === "accept") this.transfers.push(transfer);
    else if (channel.type === "datagram") this.addDatagram(transfer, facts, flags);
    else if (flow === "send") this.addBytesSent(transfer, form?.isHashed ? sentHash(logged) : UNKNOWN, flags);
    else {
      const isDiscarded = flags & Message.truncate;
      transfer.hash = isDiscarded ? UNKNOWN : payloadOffset(logged, call, transfer.length);
      transfer.isUrgent = (flags & Message.urgent) !== 0;
      this.transfers.push(transfer);
      // A read of no bytes has filled its buffer.
      if (transfer.length === 0 && !transfer.partial && !facts.hasFailed) this.wakes.note(facts, "ended", call);
    }
  }

  /** For each call that has succeeded. Some send or receive without a transfer chunk. */
  addCall(logged: EventCursor, call: Call): void {
    if (SETS_OPTION(call.number)) return this.addOption(logged, call);
    const queued = this.queues.transferOf(logged, call);
    if (queued) this.transfers.push(queued);
  }

  /** Tells the channel and the file what the other knows. */
  private introduce(channel: Channel, facts: FileFacts): void {
    channel.keepsUrgentInline = facts.keepsUrgentInline;
    if (facts.channel === channel) return;
    facts.channel = channel;
    facts.type = channel.type === "pipe" ? "pipe" : "socket";
    facts.inode = BigInt(channel.inode);
    if (channel.type !== "pipe" && facts.since !== undefined) channel.reachableAfter ??= facts.since - this.start;
  }

  private addBytesSent(send: Transfer, hash: number, flags: number): void {
    // The exit's hash covers an address too.
    send.hash = send.address ? UNKNOWN : hash;
    send.isUrgent = (flags & Message.urgent) !== 0 && send.length > 0;
    if (!send.isUrgent || send.length === 1) return this.transfers.push(send);
    // Only the last byte is urgent.
    this.transfers.push({ ...send, hash: UNKNOWN, length: send.length - 1, isUrgent: false });
    this.transfers.push({ ...send, hash: UNKNOWN, length: 1 });
  }

  /** A datagram that is put together from several sends counts as sent by the call that completes it. */
  private addDatagram(transfer: Transfer, facts: FileFacts, flags: number): void {
    if (transfer.flow !== "send" || transfer.channel.local?.kind !== "ip") return this.transfers.push(transfer);
    const first = this.unsent.size > 0 ? this.unsent.get(facts) : undefined;
    const whole = first
      ? {
          ...transfer,
          length: first.length + transfer.length,
          hash: joinedHash(first.hash, transfer),
          address: first.address,
        }
      : transfer;
    if (facts.isCorked || flags & Message.more) return void this.unsent.set(facts, whole);
    if (first) this.unsent.delete(facts);
    this.transfers.push(whole);
  }

  private addOption(logged: EventCursor, call: Call): void {
    if (call.arguments[1] !== SOL_UDP || call.arguments[2] !== UDP_CORK) return;
    const { facts } = this.wakes.descriptors.at(call.arguments[0]!).file;
    facts.isCorked = (loggedValue(logged) ?? 0n) !== 0n;
    const whole = this.unsent.get(facts);
    if (facts.isCorked || !whole) return;
    this.unsent.delete(facts);
    this.transfers.push({ ...whole, event: call.event, span: call.exit - call.event });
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
