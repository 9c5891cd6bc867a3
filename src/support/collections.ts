/** The value under `key`, which `create` makes the first time. */
export function memo<K, V>(map: Map<K, V>, key: K, create: () => V): V {
  const known = map.get(key);
  if (known !== undefined || map.has(key)) return known as V;
  const value = create();
  map.set(key, value);
  return value;
}

export function groupBy<K, V>(items: Iterable<V>, keyOf: (item: V) => K): Map<K, V[]> {
  const groups = new Map<K, V[]>();
  for (const item of items) memo(groups, keyOf(item), () => []).push(item);
  return groups;
}

/**
 * Binary search: the first index in [low, high) at which `holds` is true, or `high`. It must stay true from there on.
 */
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

/** What arrays have in common with lists that are not in memory. */
export interface Sequence<T> {
  readonly length: number;
  at(index: number): T | undefined;
}

export function* itemsOf<T>(sequence: Sequence<T>): Generator<T> {
  for (let i = 0; i < sequence.length; i++) yield sequence.at(i)!;
}

/** Like `map`, but each item is made when it is asked for. */
export const viewOf = <From, To>(sequence: Sequence<From>, convert: (item: From) => To): Sequence<To> => ({
  length: sequence.length,
  at(index) {
    const item = sequence.at(index);
    return item === undefined ? undefined : convert(item);
  },
});

/** How many of the numbers, which must be in ascending order, are at most `limit`. */
export const countUpTo = (numbers: Sequence<number>, limit: number): number =>
  firstWhere(0, numbers.length, (i) => numbers.at(i)! > limit);
