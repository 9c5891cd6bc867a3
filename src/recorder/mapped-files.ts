/** Answers an agent that has just mapped a file: stores the file, and says what to rewrite in it. */
import { constants } from "node:os";
import { closeSync, fstatSync } from "node:fs";
import { StoreReply, StoreRequest } from "../agent/abi/protocol.js";
import { storedFile } from "../recording/folder.js";
import { SyscallPatchEntry, SiteEntry } from "../agent/abi/log.js";
import type { RecordingWriter } from "../recording/writer.js";
import { memo } from "../support/collections.js";
import type { Read } from "../support/struct.js";
import { openAgentFile, ownPath } from "./agent-files.js";
import { rewritesOf } from "./site-cache.js";
import type { Rewrites } from "./sites.js";

/** A file that changed more recently than this could change again with no new time stamp. */
const SETTLED_MILLISECONDS = 50n;

export class MappedFiles {
  private readonly hashes = new Map<string, string>();
  private readonly rewrites = new Map<string, Promise<Rewrites>>();

  constructor(private readonly writer: RecordingWriter) {}

  async answer(thread: number, body: Buffer): Promise<Buffer[]> {
    const request = StoreRequest.read(body);
    const { fd, path } = openAgentFile(thread, body.subarray(StoreRequest.size));
    if (fd === undefined) return [StoreReply.encode({ error: constants.errno.EACCES })];
    try {
      const hash = this.store(fd, String(path), request);
      const all = request.code
        ? await memo(this.rewrites, hash, () => rewritesOf(hash, storedFile(this.writer.folder, hash)))
        : { sites: [], patchSites: [] };
      const isMapped = ({ offset }: { offset: number }): boolean =>
        offset >= request.offset && offset < request.offset + request.length;
      const bias = request.address - request.offset;
      const sites = all.sites
        .filter(isMapped)
        .map((site) => SiteEntry.encode({ ...site, address: bias + site.offset }));
      const patchSites = all.patchSites.filter(isMapped).map(({ offset, distance, length, kind }) =>
        SyscallPatchEntry.encode({
          address: bias + offset,
          patchSite: bias + offset + distance,
          patchSiteLength: length,
          kind,
        }),
      );
      const counts = { siteCount: sites.length, patchSiteCount: patchSites.length };
      const reply = StoreReply.encode({ hash: Buffer.from(hash, "hex"), ...counts });
      return [reply, ...sites, ...patchSites];
    } catch (error) {
      return [StoreReply.encode({ error: Math.abs((error as NodeJS.ErrnoException).errno ?? constants.errno.EIO) })];
    } finally {
      closeSync(fd);
    }
  }

  /**
   * Returns the hash of what it has stored. That of a library is remembered, as every node maps it several times. That
   * of a data file is not, as a write through a mapping may leave its time stamp as it was.
   */
  private store(fd: number, name: string, { isWhole, offset, length }: Read<typeof StoreRequest>): string {
    const store = (): string =>
      this.writer.store(ownPath(fd), isWhole ? undefined : { start: offset, end: offset + length });
    const { dev, ino, size, ctimeNs, ctimeMs, mode } = fstatSync(fd, { bigint: true });
    const isCode = isWhole && ((mode & 0o111n) !== 0n || /\.so(\.|$)/.test(name));
    if (!isCode || BigInt(Date.now()) - ctimeMs < SETTLED_MILLISECONDS) return store();
    return memo(this.hashes, `${dev} ${ino} ${size} ${ctimeNs}`, store);
  }
}
