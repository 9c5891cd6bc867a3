/** The pieces of strace's notation: strings, socket addresses, and descriptors as `-yy` shows them. */
import { plainIp, type Endpoint } from "../../events/event.js";

export interface Descriptor {
  fd: number;
  /** A `socket_type`, or nothing for a file or anything else that carries no messages. */
  transport?: "TCP" | "UDP" | "UNIX" | "UNIX-DGRAM" | "PIPE";
  /** An IP socket shows its inode only until it has an address. */
  inode?: number;
  local?: Endpoint;
  peer?: Endpoint;
  path?: string;
}

const STRING = String.raw`"((?:[^"\\]|\\.)*)"`;
const DESCRIPTOR = /^(\d+)(?:<(?:(pipe|TCP|UDP|UNIX)(v6|-STREAM|-DGRAM|-SEQPACKET)?:\[(.*?)\]>(?=$|[,\] ]))?)?/;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t", v: "\v", f: "\f" };

/** Presents a Unix socket as an address whose port is its inode, so that it is matched like an IP socket. */
export const unixEndpoint = (inode: number): Endpoint => ({ ip: "unix", port: inode });

function parseEndpoint(text: string | undefined): Endpoint | undefined {
  const [, ip, port] = /^\[?(.+?)\]?:(\d+)$/.exec(text ?? "") ?? [];
  return ip === undefined ? undefined : { ip: plainIp(ip), port: Number(port) };
}

/** The descriptor with which `text` begins. */
export function parseDescriptor(text: string): Descriptor | undefined {
  const [, digits, family, variant, details = ""] = DESCRIPTOR.exec(text) ?? [];
  if (digits === undefined) return undefined;
  const fd = Number(digits);
  if (family === "pipe") return { fd, transport: "PIPE", inode: Number(details) };
  if (family === "UNIX") {
    const [, inode, peer, path] = /^(\d+)(?:->(\d+))?(?:,(.*))?$/.exec(details) ?? [];
    const transport = variant === "-DGRAM" || variant === "-SEQPACKET" ? "UNIX-DGRAM" : "UNIX";
    return {
      fd,
      transport,
      inode: Number(inode),
      local: unixEndpoint(Number(inode)),
      peer: Number(peer) ? unixEndpoint(Number(peer)) : undefined,
      path,
    };
  }
  if (!family) return { fd };
  const transport = family as "TCP" | "UDP";
  if (/^\d+$/.test(details)) return { fd, transport, inode: Number(details) };
  const [local, peer] = details.split("->").map(parseEndpoint);
  return { fd, transport, local, peer };
}

/** Cuts at the commas that are outside strings, brackets and descriptors' descriptions. */
export function splitParameters(text: string): string[] {
  const parts: string[] = [];
  let depth = 0;
  let start = 0;
  for (const { 0: token, index } of text.matchAll(/"(?:[^"\\]|\\.)*"|(?<=\d)<\/[^>]*>|[,()[\]{}]/g)) {
    if ("([{".includes(token)) depth++;
    else if (")]}".includes(token)) depth--;
    else if (token === "," && depth === 0) {
      parts.push(text.slice(start, index).trim());
      start = index + 1;
    }
  }
  return [...parts, text.slice(start).trim()];
}

export function unescape(text: string): Buffer {
  const plain = text.replace(
    /\\(?:([0-7]{1,3})|x([\da-f]{2})|(.))/g,
    (_, octal?: string, hex?: string, other?: string) =>
      other ? (ESCAPES[other] ?? other) : String.fromCharCode(octal ? parseInt(octal, 8) : parseInt(hex!, 16)),
  );
  return Buffer.from(plain, "latin1");
}

/** The bytes of a buffer or of an array of them, up to where strace has left some out. */
export function parseBytes(text: string): Buffer {
  const parts: Buffer[] = [];
  for (const [, escaped, more] of text.matchAll(new RegExp(String.raw`(?:^|iov_base=)${STRING}(\.\.\.)?`, "g"))) {
    parts.push(unescape(escaped!));
    if (more) break;
  }
  return Buffer.concat(parts);
}

/** The `struct sockaddr` with which `text` begins, or which is a message's name. A Unix one is its path. */
export function parseAddress(text: string | undefined): Endpoint | string | undefined {
  const [, family, rest = ""] =
    /^(?:\{msg_hdr=)?(?:\{msg_name=)?\{sa_family=AF_(INET6?|UNIX), (.*)/.exec(text ?? "") ?? [];
  if (family === "UNIX") return new RegExp(`^sun_path=(@?${STRING})`).exec(rest)?.[1];
  const [, port, ip] = new RegExp(String.raw`^sin6?_port=htons\((\d+)\).*?${STRING}`).exec(rest) ?? [];
  return ip === undefined ? undefined : { ip: plainIp(unescape(ip).toString()), port: Number(port) };
}
