/** Finds events by any of their text, whatever its case. */
import type { Details, Picture } from "../picture.js";
import { escapeRegExp } from "../../../support/escape.js";

const literally = (text: string): RegExp => new RegExp(escapeRegExp(text), "i");

export class Search {
  private texts: string[] | undefined;

  constructor(private readonly picture: Picture) {}

  find(query: string): number[] {
    if (!query.trim()) return [];
    const { details, labels, types, threads, threadOf } = this.picture;
    this.texts ??= details.map((json, v) => {
      const { text, payload, payload_hex, position, fields } = JSON.parse(json) as Details;
      return [
        types[v],
        threads[threadOf[v]!]!.name,
        labels[v],
        text,
        payload,
        payload_hex,
        position,
        ...Object.values(fields),
      ].join("\n");
    });
    const pattern = literally(query);
    const found: number[] = [];
    this.texts.forEach((text, v) => {
      if (pattern.test(text)) found.push(v);
    });
    return found;
  }
}
