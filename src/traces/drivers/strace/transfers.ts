/** The calls that move bytes, and where each has what. */
import type { Endpoint } from "../../events/event.js";
import { parseAddress, parseBytes, parseDescriptor, splitParameters, type Descriptor } from "./syntax.js";

/** The places of the parameters. With `many`, the buffer is an array of messages. */
interface Shape {
  type: "SND" | "RCV";
  fd: number;
  buffer?: number;
  size?: number;
  flags?: number;
  address?: number;
  many?: boolean;
}

const both = (send: string, receive: string, shape: Omit<Shape, "type" | "fd">): [string, Shape[]][] => [
  [send, [{ type: "SND", fd: 0, ...shape }]],
  [receive, [{ type: "RCV", fd: 0, ...shape }]],
];

export const SHAPES = new Map<string, Shape[]>([
  ...both("write", "read", { buffer: 1, size: 2 }),
  ...both("writev", "readv", { buffer: 1 }),
  ...both("pwritev2", "preadv2", { buffer: 1 }),
  ...both("send", "recv", { buffer: 1, size: 2, flags: 3 }),
  ...both("sendto", "recvfrom", { buffer: 1, size: 2, flags: 3, address: 4 }),
  ...both("sendmsg", "recvmsg", { buffer: 1, flags: 2, address: 1 }),
  ...both("sendmmsg", "recvmmsg", { buffer: 1, flags: 3, many: true }),
  ...["sendfile", "sendfile64"].map((name): [string, Shape[]] => [name, [{ type: "SND", fd: 0 }]]),
  [
    "splice",
    [
      { type: "RCV", fd: 0 },
      { type: "SND", fd: 2 },
    ],
  ],
]);

export interface Transfer {
  type: Shape["type"];
  descriptor: Descriptor;
  size: number;
  /** As many of them as strace shows. */
  bytes: Buffer;
  address: Endpoint | string | undefined;
  peek: boolean;
  /** A datagram may have been cut to fit. */
  full: boolean;
}

/** What a call moved that returned `result`. `shortened` is called if strace has left out some of its messages. */
export function transfersOf(name: string, parameters: string, result: number, shortened: () => void): Transfer[] {
  const parts = splitParameters(parameters);
  const at = (place: number | undefined): string => (place === undefined ? "" : (parts[place] ?? ""));
  return SHAPES.get(name)!.flatMap((shape) => {
    const descriptor = parseDescriptor(at(shape.fd));
    const flags = at(shape.flags);
    if (
      !descriptor ||
      /MSG_ERRQUEUE/.test(flags) ||
      (at(shape.size) === "0" && !descriptor.transport?.match(/UDP|DGRAM/))
    )
      return [];
    const transfer = (buffer: string, size: number, address: string): Transfer => ({
      type: shape.type,
      descriptor,
      size,
      bytes: parseBytes(buffer).subarray(0, size),
      address: parseAddress(address),
      peek: flags.includes("MSG_PEEK"),
      full: shape.type === "RCV" && (Number(at(shape.size)) === size || /msg_flags=[\w|]*MSG_TRUNC/.test(buffer)),
    });
    if (!shape.many) return [transfer(at(shape.buffer), result, at(shape.address))];
    const messages = splitParameters(at(shape.buffer).slice(1, -1)).filter((text) => /msg_len=\d+\}$/.test(text));
    if (messages.length < result) shortened();
    return messages.slice(0, result).map((text) => transfer(text, Number(/(\d+)\}$/.exec(text)![1]), text));
  });
}
