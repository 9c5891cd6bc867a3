/** The syscalls that move bytes, and which of their parameters holds what. */
import type { Endpoint } from "../../events/event.js";
import { parseAddress, parseBytes, parseDescriptor, splitParameters, type Descriptor } from "./syntax.js";

/** The index of each parameter. With `many`, the buffer is an array of messages. */
interface ParameterLayout {
  type: "SND" | "RCV";
  fd: number;
  buffer?: number;
  size?: number;
  flags?: number;
  address?: number;
  many?: boolean;
}

const both = (
  send: string,
  receive: string,
  layout: Omit<ParameterLayout, "type" | "fd">,
): [string, ParameterLayout[]][] => [
  [send, [{ type: "SND", fd: 0, ...layout }]],
  [receive, [{ type: "RCV", fd: 0, ...layout }]],
];

export const TRANSFER_CALLS = new Map<string, ParameterLayout[]>([
  ...both("write", "read", { buffer: 1, size: 2 }),
  ...both("writev", "readv", { buffer: 1 }),
  ...both("pwritev2", "preadv2", { buffer: 1 }),
  ...both("send", "recv", { buffer: 1, size: 2, flags: 3 }),
  ...both("sendto", "recvfrom", { buffer: 1, size: 2, flags: 3, address: 4 }),
  ...both("sendmsg", "recvmsg", { buffer: 1, flags: 2, address: 1 }),
  ...both("sendmmsg", "recvmmsg", { buffer: 1, flags: 3, many: true }),
  ...["sendfile", "sendfile64"].map((name): [string, ParameterLayout[]] => [name, [{ type: "SND", fd: 0 }]]),
  [
    "splice",
    [
      { type: "RCV", fd: 0 },
      { type: "SND", fd: 2 },
    ],
  ],
]);

export interface Transfer {
  type: ParameterLayout["type"];
  descriptor: Descriptor;
  size: number;
  /** As many of them as strace shows. */
  bytes: Buffer;
  address: Endpoint | string | undefined;
  peek: boolean;
  /** It filled its buffer or has MSG_TRUNC, so if it is a datagram, it may have been truncated. */
  mayBeTruncated: boolean;
}

/** What a call moved that returned `result`. `shortened` is called if strace has left out some of its messages. */
export function transfersOf(name: string, parameters: string, result: number, onOmitted: () => void): Transfer[] {
  const parts = splitParameters(parameters);
  const at = (place: number | undefined): string => (place === undefined ? "" : (parts[place] ?? ""));
  return TRANSFER_CALLS.get(name)!.flatMap((layout) => {
    const descriptor = parseDescriptor(at(layout.fd));
    const flags = at(layout.flags);
    if (
      !descriptor ||
      /MSG_ERRQUEUE/.test(flags) ||
      (at(layout.size) === "0" && !descriptor.transport?.match(/UDP|DGRAM/))
    )
      return [];
    const transfer = (buffer: string, size: number, address: string): Transfer => ({
      type: layout.type,
      descriptor,
      size,
      bytes: parseBytes(buffer).subarray(0, size),
      address: parseAddress(address),
      peek: flags.includes("MSG_PEEK"),
      mayBeTruncated:
        layout.type === "RCV" && (Number(at(layout.size)) === size || /msg_flags=[\w|]*MSG_TRUNC/.test(buffer)),
    });
    if (!layout.many) return [transfer(at(layout.buffer), result, at(layout.address))];
    const messages = splitParameters(at(layout.buffer).slice(1, -1)).filter((text) => /msg_len=\d+\}$/.test(text));
    if (messages.length < result) onOmitted();
    return messages.slice(0, result).map((text) => transfer(text, Number(/(\d+)\}$/.exec(text)![1]), text));
  });
}
