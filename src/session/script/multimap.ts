/**
 * The maps that scripts get from a program. A key can repeat in one: in a `std::multimap`, or where two keys convert
 * alike, as two `char *` to equal strings do. A `Map` would keep only the last, so such a map is of a subclass that
 * counts and iterates over every entry.
 *
 * `mapMaker` is sent into the sandbox as source text, so it can use nothing else from this module.
 */

type Entry = [key: unknown, value: unknown];

export function mapMaker(): (entries: Entry[]) => Map<unknown, unknown> {
  const refuseChange = (): never => {
    throw new TypeError("a map with a repeated key cannot be changed. Copy its entries, as in [...map]");
  };

  /** The Map underneath has the list of values for each key. */
  class MultiMap extends Map<unknown, unknown> {
    readonly #entries: Entry[];

    constructor(entries: Entry[]) {
      super();
      this.#entries = entries;
      for (const [key, value] of entries) {
        if (!super.has(key)) super.set(key, []);
        (super.get(key) as unknown[]).push(value);
      }
    }

    override get size(): number {
      return this.#entries.length;
    }

    override get(key: unknown): unknown {
      const values = (super.get(key) ?? []) as unknown[];
      if (values.length <= 1) return values[0];
      throw new Error(
        `the key ${String(key)} has ${values.length} values in this map. Iterate over it, as in [...map]`,
      );
    }

    override entries(): MapIterator<Entry> {
      return this.#entries.map(([key, value]): Entry => [key, value]).values();
    }

    override [Symbol.iterator](): MapIterator<Entry> {
      return this.entries();
    }

    override keys(): MapIterator<unknown> {
      return this.#entries.map(([key]) => key).values();
    }

    override values(): MapIterator<unknown> {
      return this.#entries.map(([, value]) => value).values();
    }

    override forEach(visit: (value: unknown, key: unknown, map: this) => void, self?: unknown): void {
      for (const [key, value] of this.#entries) visit.call(self, value, key, this);
    }
  }
  Object.assign(MultiMap.prototype, { set: refuseChange, delete: refuseChange, clear: refuseChange });

  return (entries) => {
    const map = new Map(entries);
    return map.size === entries.length ? map : new MultiMap(entries);
  };
}
