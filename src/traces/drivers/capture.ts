/** pcap and pcapng, read by tshark. A capture has no events: its packets give payloads to other inputs' events. */
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { pipeline } from "node:stream/promises";
import { UserError, errorCode, reason } from "../../support/errors.js";
import { SECOND } from "../../support/time.js";
import type { Driver, Input, Packet, Sink } from "../events/driver.js";
import { checkMemory } from "../events/limits.js";

/** pcap in both byte orders with micro- and nanoseconds, and pcapng. */
const MAGICS = ["a1b2c3d4", "d4c3b2a1", "a1b23c4d", "4d3cb2a1", "0a0d0d0a"];
const UDP_HEADER = 8;
const CHECK_EVERY = 10_000;

// prettier-ignore
const FIELDS = [
  "frame.time_epoch", "ip.src", "ip.dst", "ipv6.src", "ipv6.dst",
  "tcp.srcport", "tcp.dstport", "tcp.stream", "tcp.seq", "tcp.flags.syn", "tcp.len", "tcp.payload",
  "udp.srcport", "udp.dstport", "udp.length", "udp.payload",
] as const;
type Row = Record<(typeof FIELDS)[number], string>;

// prettier-ignore
const ARGUMENTS = [
  "-n", "-r", "-", "-Y", "(tcp.len > 0 or tcp.flags.syn == 1 or udp) and not icmp and not icmpv6",
  "-o", "tcp.relative_sequence_numbers:TRUE", "-o", "tcp.analyze_sequence_numbers:TRUE",
  "-o", "tcp.desegment_tcp_streams:FALSE",
  "-T", "fields", "-E", "occurrence=l", ...FIELDS.flatMap((field) => ["-e", field]),
];

function toPacket(line: string, path: string): Packet {
  const values = line.split("\t");
  const row = Object.fromEntries(FIELDS.map((field, i) => [field, values[i] ?? ""])) as Row;
  const layer = row["tcp.srcport"] ? "tcp" : "udp";
  const opens = ["1", "True"].includes(row["tcp.flags.syn"]);
  return {
    transport: layer === "tcp" ? "TCP" : "UDP",
    time: Math.round(Number(row["frame.time_epoch"]) * SECOND),
    src: { ip: row["ip.src"] || row["ipv6.src"], port: Number(row[`${layer}.srcport`]) },
    dst: { ip: row["ip.dst"] || row["ipv6.dst"], port: Number(row[`${layer}.dstport`]) },
    connection: `${path} ${row["tcp.stream"]}`,
    // The SYN takes the first sequence number.
    offset: Number(row["tcp.seq"]) - (opens ? 0 : 1),
    opens,
    size: layer === "tcp" ? Number(row["tcp.len"]) : Number(row["udp.length"]) - UDP_HEADER,
    bytes: Buffer.from(row[`${layer}.payload`].replaceAll(":", ""), "hex"),
  };
}

async function readCapture(input: Input, sink: Sink): Promise<void> {
  // Node's pipes are sockets, which tshark does not read from, so `cat` provides a real pipe.
  const child = spawn("/bin/sh", ["-c", 'cat | "$0" "$@"', process.env.FRIDAY_TSHARK ?? "tshark", ...ARGUMENTS]);
  let errors = "";
  child.stderr.setEncoding("utf8").on("data", (text: string) => {
    errors += text;
  });
  const ended = new Promise<number | null>((resolve) => child.on("close", resolve));
  child.on("error", (error) => {
    errors = reason(error);
  });
  const fed = pipeline(input.bytes(), child.stdin).catch((error: unknown) => error);
  let count = 0;
  try {
    for await (const line of createInterface({ input: child.stdout })) {
      sink.packet(toPacket(line, input.path));
      count++;
      if (count % CHECK_EVERY === 0) checkMemory(input.path);
    }
  } finally {
    child.stdout.destroy();
  }
  const [status, failure] = await Promise.all([ended, fed]);
  if (failure instanceof UserError) throw failure;
  if (status === 127)
    throw new UserError(`${input.path} is a packet capture, and reading one takes tshark. Install it.`);
  if (status === 0 && (!failure || errorCode(failure) === "EPIPE")) return;
  if (errors.includes("cut short"))
    return sink.note(`${input.path}: the capture is cut off, and is read as far as it goes.`);
  const said = errors.split("\n").filter((line) => line.trim() && !line.startsWith("Running as"));
  throw new UserError(`tshark cannot read ${input.path}: ${said.join(" ").replace(/^tshark: /, "")}`);
}

export const capture: Driver = {
  name: "packet capture",
  recognises: ({ magic }) => MAGICS.includes(magic.toString("hex", 0, 4)),
  async read(inputs, sink) {
    for (const input of inputs) await readCapture(input, sink);
  },
};
