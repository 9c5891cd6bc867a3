/**
 * A `Picture` is all that a diagram shows, as plain data. compose.ts makes it from an order, layout.ts places it on a
 * grid, and paint.ts draws that. svg.ts does so at once. html.ts embeds the picture as JSON with the script in page/,
 * which does so in the browser.
 *
 * Events are numbered by rising clock here, so every edge leads to a higher number.
 */

export interface Picture {
  title: string;
  /** In the order of the lanes, so those of one host are together. */
  threads: { name: string; host: string }[];
  /** The threads that are hidden at first, and whether local events are folded at first. */
  hidden: number[];
  folded: boolean;

  /** The event that is selected at first, if any. */
  opening: number | undefined;
  /** These have an entry for each event. */
  threadOf: number[];
  clocks: number[];
  /** The event's type, or one of `MARKS`. */
  types: string[];
  labels: string[];
  /** Its `Details`, as JSON. */
  details: string[];

  /** For each kind, a flat list of events: from, to, from, to. */
  edges: Record<string, number[]>;
  /** A flat list of pairs of receives that race. */
  races: number[];
  /** For each input that is a recording, the shell command that opens it. `commandFor` adds the position. */
  commands: (string | null)[];
  notes: string[];
}

export interface Details {
  id: number;
  input: number;
  where: string;
  /** A LOG's whole text. */
  text?: string;
  payload?: string;
  payload_hex?: string;
  position?: string;
  fields: Record<string, string>;
}

/** The kinds of `Mark`: what a replay adds to a recording's events. */
export const MARKS = ["violation", "hit", "now"];

/** Leaves out `turn` edges unless asked. They count for an event's past and future, but are too many to draw. */
export function forEachEdge(
  { edges }: Picture,
  visit: (from: number, to: number, kind: string) => void,
  { withTurns = false } = {},
): void {
  for (const [kind, pairs] of Object.entries(edges))
    if (withTurns || kind !== "turn") for (let i = 0; i < pairs.length; i += 2) visit(pairs[i]!, pairs[i + 1]!, kind);
}

/** The threads that exchange no message with another, and have no mark. */
export function quietThreads(picture: Picture): number[] {
  const { threadOf, types, threads } = picture;
  const active = new Set<number>();
  forEachEdge(picture, (from, to, kind) => {
    if (kind !== "fork" && kind !== "join" && threadOf[from] !== threadOf[to])
      active.add(threadOf[from]!).add(threadOf[to]!);
  });
  types.forEach((type, v) => {
    if (MARKS.includes(type)) active.add(threadOf[v]!);
  });
  return active.size === 0 ? [] : [...threads.keys()].filter((thread) => !active.has(thread));
}

/** The shell command that opens the console at an event of a recording. */
export function commandFor({ commands }: Picture, { input, position = "" }: Details): string | undefined {
  return commands[input] && /^[\w:./]+$/.test(position) ? `${commands[input]} -ex 'goto ${position}'` : undefined;
}
