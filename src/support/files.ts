import { closeSync, openSync, readSync } from "node:fs";

export function withFile<T>(path: string, use: (fd: number) => T): T {
  const fd = openSync(path, "r");
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Reads `size` bytes, padded with zeros if the file ends first. */
export function readAt(fd: number, offset: number, size: number): Buffer {
  const bytes = Buffer.allocUnsafe(size);
  let done = 0;
  for (let got = 1; got > 0 && done < size; done += got) got = readSync(fd, bytes, done, size - done, offset + done);
  return bytes.fill(0, done);
}
