/** The value under `key`, which `create` makes the first time. */
export function memo<K, V>(map: Map<K, V>, key: K, create: () => V): V {
  if (!map.has(key)) map.set(key, create());
  return map.get(key) as V;
}

export function groupBy<K, V>(items: Iterable<V>, keyOf: (item: V) => K): Map<K, V[]> {
  const groups = new Map<K, V[]>();
  for (const item of items) memo(groups, keyOf(item), () => []).push(item);
  return groups;
}

/** The first index from `low` up to `high` at which `holds` is true, given that it stays true from there on. */
export function firstWhere(low: number, high: number, holds: (index: number) => boolean): number {
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (holds(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The addresses from `start` up to, but not including, `end`. */
export interface Range {
  start: number;
  end: number;
}

export const contains = (range: Range, address: number): boolean => address >= range.start && address < range.end;
export const overlap = (a: Range, b: Range): boolean => a.start < b.end && b.start < a.end;
