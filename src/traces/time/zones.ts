/** Time zones: by name, by offset and by abbreviation. The IANA database is moment-timezone's, loaded on first use. */
import { createRequire } from "node:module";
import type Moment from "moment-timezone";
import { groupBy, memo } from "../../support/collections.js";
import { UserError } from "../../support/errors.js";

export interface Zone {
  name: string;
  /** In minutes east of Greenwich, at a Unix time in milliseconds. */
  offsetAt(time: number): number;
}

/** One meaning of an abbreviation, with the most populous zone that uses it so. */
export interface Meaning {
  offset: number;
  example: string;
}

/** Those that the IANA database has used since 2005, apart from UTC and GMT. */
// prettier-ignore
export const IANA_ABBREVIATIONS = [
  "ACDT", "ACST", "ADT", "AEDT", "AEST", "AKDT", "AKST", "AST", "AWDT", "AWST", "BST", "CAT", "CDT", "CEST", "CET", "CST",
  "ChST", "EAT", "EDT", "EEST", "EET", "EST", "HDT", "HKT", "HST", "IDT", "IST", "JST", "KST", "MDT", "MSD", "MSK", "MST",
  "NDT", "NST", "NZDT", "NZST", "PDT", "PKST", "PKT", "PST", "SAST", "SST", "WAT", "WEST", "WET", "WIB", "WIT", "WITA",
];

/** Java and older systems print these. The database has dropped them, so they are known only to be zones. */
// prettier-ignore
export const OTHER_ABBREVIATIONS = [
  "AFT", "ALMT", "ART", "AZT", "BDT", "BOT", "BRST", "BRT", "CLST", "CLT", "COT", "ECT", "GST", "ICT", "IRDT", "IRST", "MEST",
  "MET", "MMT", "MYT", "NOVT", "NPT", "PET", "PHT", "PYT", "SGT", "TRT", "UYT", "UZT", "VET", "YEKT",
];

const YEAR_MILLISECONDS = 366 * 86_400_000;
const OFFSET = /^(?:Z|UTC?|GMT)?(?:([+\u2212-])(\d\d?)(?::?([0-5]\d))?)?$/i;

let loaded: typeof Moment.tz | undefined;
const database = (): typeof Moment.tz =>
  (loaded ??= (createRequire(import.meta.url)("moment-timezone") as typeof Moment).tz);

/** The minutes east of Greenwich of `Z`, `+01`, `-0530`, `UTC+1` and the like. Undefined for anything else. */
export function parseOffset(text: string): number | undefined {
  const match = text === "" ? null : OFFSET.exec(text);
  if (!match) return undefined;
  const [, sign = "+", hours = 0, minutes = 0] = match;
  const size = Number(hours) * 60 + Number(minutes);
  return Number(hours) > 18 ? undefined : sign === "+" ? size : 0 - size;
}

export function formatOffset(offset: number): string {
  const twoDigits = (n: number): string => String(Math.floor(n)).padStart(2, "0");
  return offset === 0
    ? "UTC"
    : `${offset < 0 ? "-" : "+"}${twoDigits(Math.abs(offset) / 60)}:${twoDigits(Math.abs(offset) % 60)}`;
}

export const fixedZone = (offset: number, name = formatOffset(offset)): Zone => ({ name, offsetAt: () => offset });

export const LOCAL_ZONE: Zone = {
  get name() {
    return Intl.DateTimeFormat().resolvedOptions().timeZone ?? formatOffset(this.offsetAt(Date.now()));
  },
  offsetAt: (time) => 0 - new Date(time).getTimezoneOffset(),
};

/** An offset, or a name in the database such as `Europe/Paris`. */
export function findZone(name: string): Zone | undefined {
  const offset = parseOffset(name);
  if (offset !== undefined) return fixedZone(offset);
  const zone = /^[A-Za-z][\w/+-]*$/.test(name) ? database().zone(name) : null;
  return zone ? { name: zone.name, offsetAt: (time) => 0 - zone.utcOffset(time) } : undefined;
}

/** A zone that the user has named. */
export function requireZone(name: string): Zone {
  const zone = findZone(name);
  if (!zone)
    throw new UserError(`"${name}" is not a time zone. Give a name such as Europe/Paris, or an offset such as +01:00.`);
  return zone;
}

const knownMeanings = new Map<string, Meaning[]>();

/** What an abbreviation stands for within about a year of a Unix time. The meaning that most zones give it is first. */
export function meaningsOf(abbreviation: string, time: number): Meaning[] {
  const year = Math.floor(time / YEAR_MILLISECONDS);
  return memo(knownMeanings, `${abbreviation} ${year}`, () => {
    const from = (year - 1) * YEAR_MILLISECONDS;
    const to = (year + 2) * YEAR_MILLISECONDS;
    const uses = database()
      .names()
      .flatMap((name) => {
        const zone = database().zone(name)!;
        const { abbrs, untils, offsets, population } = zone;
        const period = abbrs.findIndex(
          (each, i) => each === abbreviation && untils[i]! > from && !(untils[i - 1]! > to),
        );
        // An old name of a zone belongs to no country, and must not count beside the new one.
        return period < 0 || zone.countries().length === 0 ? [] : [{ name, population, offset: 0 - offsets[period]! }];
      })
      .sort((a, b) => b.population - a.population);
    return [...groupBy(uses, ({ offset }) => offset).values()]
      .sort((a, b) => b.length - a.length)
      .map(([first]) => ({ offset: first!.offset, example: first!.name }));
  });
}

/** The zones that `--zone` gives: each is `ZONE` for all inputs, or `HOST=ZONE` or `FILE=ZONE` for some. */
export class GivenZones {
  private readonly zones = new Map<string, Zone>();

  constructor(settings: readonly string[] = []) {
    for (const setting of settings) {
      const at = setting.lastIndexOf("=");
      this.zones.set(setting.slice(0, Math.max(at, 0)), requireZone(setting.slice(at + 1)));
    }
  }

  /** The zone for the first of these hosts and paths that has one, or else the zone for all. */
  for(...names: string[]): Zone | undefined {
    return [...names, ""].map((name) => this.zones.get(name)).find(Boolean);
  }

  /** A misspelt host would otherwise leave its log in the wrong zone. */
  requireAmong(names: () => Set<string>): void {
    for (const name of this.zones.keys())
      if (name !== "" && !names().has(name))
        throw new UserError(`--zone names "${name}", which is no host or file among the inputs.`);
  }
}
