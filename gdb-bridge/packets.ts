/** The framing of GDB's remote protocol. Packets are strings with one character for each byte. */

export function framePacket(payload: string): string {
  const escaped = payload.replace(/[#$}*]/g, (byte) => `}${String.fromCharCode(byte.charCodeAt(0) ^ 0x20)}`);
  const sum = Buffer.from(escaped, "latin1").reduce((total, byte) => (total + byte) % 256, 0);
  return `$${escaped}#${sum.toString(16).padStart(2, "0")}`;
}

/** Splits what GDB sends into packets. A local socket loses nothing, so checksums and acknowledgements are skipped. */
export class PacketReader {
  private pending = "";

  push(text: string): string[] {
    this.pending += text;
    const packets: string[] = [];
    let used = 0;
    for (const match of this.pending.matchAll(/\$([^#]*)#../gs)) {
      packets.push(match[1]!.replace(/\}(.)/gs, (_, byte: string) => String.fromCharCode(byte.charCodeAt(0) ^ 0x20)));
      used = match.index + match[0].length;
    }
    this.pending = this.pending.slice(used);
    return packets;
  }
}
