/** The names that rotation gives to the older parts of a log. */
import { basename, dirname } from "node:path";
import { groupBy } from "../../support/collections.js";

/** As in app.log-20240310, app-2024-03-10T12-00-00.000.log, postgresql-2024-03-10_120000.log and glog's app.INFO.20240310-120000.77. */
const DATE = /[._-](?:19|20)\d\d-?[01]\d-?[0-3]\d[\dTZ_.-]*?(?=$|\.[a-z]+$)/i;
/** A number at the end is a rotation or a process of `strace -ff`, unless it is part of an address. */
const NUMBER = /(?<!\.\d+)\.(\d+)$/;
const WEEKDAY = /-(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)(?=\.log$)/;

export interface RotatedName {
  /** The name that all parts of the log have in common. */
  name: string;
  date: string | undefined;
  number: number | undefined;
}

export function parseRotatedName(path: string): RotatedName {
  const name = basename(path).replace(/\.(gz|old)$/i, "");
  const date = DATE.exec(name)?.[0];
  const undated = name.replace(DATE, "").replace(WEEKDAY, "");
  const number = NUMBER.exec(undated)?.[1];
  return { name: undated.replace(NUMBER, ""), date, number: number === undefined ? undefined : Number(number) };
}

/** Dates rise and numbers fall towards the present, and the part that is being written has neither. */
function byAge(a: RotatedName, b: RotatedName): number {
  if (a.date !== b.date)
    return a.date === undefined ? 1 : b.date === undefined ? -1 : a.date.localeCompare(b.date, "en", { numeric: true });
  return (b.number ?? -1) - (a.number ?? -1);
}

/** Brings the parts of each log together, the oldest first, so that entries with equal timestamps keep their order. */
export function oldestFirst<File extends { path: string }>(files: readonly File[]): File[] {
  const named = files.map((file) => ({ file, ...parseRotatedName(file.path) }));
  const logs = groupBy(named, ({ file, name }) => `${dirname(file.path)}/${name}`);
  return [...logs.values()].flatMap((parts) => parts.sort(byAge).map(({ file }) => file));
}
