/** Places what is visible on a grid: a column for each thread, and a row for each clock that some event has. */
import { MARKS, forEachEdge, type Picture } from "./picture.js";

/** A dot is an event, or a fold of several local ones. Dots are numbered row by row. */
export interface Layout {
  /** The thread in each column. */
  lanes: number[];
  /** For each column, the rows of its first and last dot. */
  spans: [number, number][];
  /** For each event its dot, or -1 if it is hidden. */
  dotOf: Int32Array;
  /** For each dot: its first event, how many it stands for, and its place. */
  events: number[];
  counts: number[];
  rows: number[];
  columns: number[];
  /** The first dot of each row, and then the number of dots. */
  rowStarts: number[];
}

export interface Filter {
  hidden: ReadonlySet<number>;
  folded: boolean;
  /** Events that are never folded, as the user has selected or unfolded them. */
  kept?: ReadonlySet<number>;
}

export function layOut(picture: Picture, { hidden, folded, kept }: Filter): Layout {
  const { threads, threadOf, clocks, types } = picture;
  const lanes = [...threads.keys()].filter((thread) => !hidden.has(thread));
  const columnOf = new Int32Array(threads.length).fill(-1);
  for (const [column, thread] of lanes.entries()) columnOf[thread] = column;
  const linked = new Uint8Array(clocks.length);
  forEachEdge(picture, (from, to) => {
    if (columnOf[threadOf[from]!]! < 0 || columnOf[threadOf[to]!]! < 0) return;
    linked[from] = 1;
    linked[to] = 1;
  });

  const dotOf = new Int32Array(clocks.length).fill(-1);
  const layout: Layout = { lanes, spans: [], dotOf, events: [], counts: [], rows: [], columns: [], rowStarts: [] };
  const { spans, events, counts, rows, columns, rowStarts } = layout;
  /** For each column, the dot that its next local event joins, or -1. */
  const openFolds = new Int32Array(lanes.length).fill(-1);
  for (let v = 0; v < clocks.length; v++) {
    const column = columnOf[threadOf[v]!]!;
    if (column < 0) continue;
    const folds = folded && !linked[v] && !MARKS.includes(types[v]!) && !kept?.has(v);
    if (folds && openFolds[column]! >= 0) {
      dotOf[v] = openFolds[column]!;
      counts[dotOf[v]!]!++;
      continue;
    }
    if (clocks[v] !== clocks[events[events.length - 1] ?? -1]) rowStarts.push(events.length);
    const row = rowStarts.length - 1;
    dotOf[v] = events.length;
    events.push(v);
    counts.push(1);
    rows.push(row);
    columns.push(column);
    spans[column] ??= [row, row];
    spans[column]![1] = row;
    openFolds[column] = folds ? dotOf[v]! : -1;
  }
  rowStarts.push(events.length);
  return layout;
}
