/** The side panel: the selected event, and the lists of what was found. */
import { colourOf } from "../palette.js";
import { commandFor, type Details, type Picture } from "../picture.js";
import type { Causes, Neighbour } from "./causes.js";
import { byId, count, make } from "./dom.js";

const LISTED = 100;
const HELP =
  "Select an event to see its text, its causal past and its future. ↑ and ↓ follow its thread, ← and → its arrows. Ctrl and the wheel zoom.";

function hexDump(hex: string): string {
  const rows = (hex.match(/.{1,16}/g) ?? []).map((row, i) => {
    const pairs = row.match(/../g) ?? [];
    const text = pairs.map((pair) => String.fromCharCode(parseInt(pair, 16)).replace(/[^ -~]/, ".")).join("");
    return `${(i * 8).toString(16).padStart(4, "0")}  ${pairs.join(" ").padEnd(23)}  ${text}`;
  });
  return rows.join("\n");
}

export class Panel {
  constructor(
    private readonly picture: Picture,
    private readonly causes: Causes,
    private readonly select: (v: number) => void,
  ) {
    const marked = (type: string): number[] => [...picture.types.keys()].filter((v) => picture.types[v] === type);
    const raced = picture.races.filter((_, i) => i % 2 === 1);
    const lists: [string, number[]][] = [
      ["violation", marked("violation")],
      ["hit", marked("hit")],
      ["message race", raced],
    ];
    for (const [noun, events] of lists.filter(([, { length }]) => length > 0))
      byId("findings").append(
        make(
          "details",
          { open: noun === "violation" },
          make("summary", {}, count(events.length, noun)),
          this.list(events.map((event) => ({ event, kind: "" }))),
        ),
      );
    byId("about").append(...picture.notes.map((note) => make("p", {}, note)));
  }

  clear(): void {
    byId("details").replaceChildren(make("p", { className: "faint" }, HELP));
  }

  show(v: number, past: number, future: number): void {
    const { picture, causes } = this;
    const details = JSON.parse(picture.details[v]!) as Details;
    const { id, where, text, payload, payload_hex: hex, fields } = details;
    const heading = make("h2", {}, picture.types[v]!);
    heading.style.color = colourOf(picture.types[v]!);
    const thread = picture.threads[picture.threadOf[v]!]!.name;
    const rows = [
      ["thread", thread],
      ["clock", String(picture.clocks[v])],
      ["id", String(id)],
      ["input", where],
      ...Object.entries(fields),
    ];
    const racing = picture.races.flatMap((event, i) =>
      event === v ? [{ event: picture.races[i ^ 1]!, kind: "" }] : [],
    );
    const titled = (title: string, content: Node | false | undefined | ""): Node | undefined =>
      content ? make("div", {}, make("h3", {}, title), content) : undefined;
    const neighbours = (all: Neighbour[] = []): Node | false => all.length > 0 && this.list(all);
    const command = commandFor(picture, details);
    const content = make(
      "div",
      {},
      heading,
      text && make("pre", { id: "text" }, text),
      make(
        "p",
        { id: "cone" },
        make("span", { className: "past" }, `${count(past, "event")} before`),
        " ",
        make("span", { className: "future" }, `${future.toLocaleString("en")} after`),
        ` ${(picture.clocks.length - past - future - 1).toLocaleString("en")}\u00a0concurrent`,
      ),
      titled("Open the console here", command && this.copyable(command)),
      titled("Payload", (payload || hex) && make("pre", { id: "payload" }, payload || hexDump(hex!))),
      titled("Caused by", neighbours(causes.before.get(v))),
      titled("Leads to", neighbours(causes.after.get(v))),
      titled("Races with", neighbours(racing)),
      make("dl", {}, ...rows.flatMap(([key, value]) => [make("dt", {}, key), make("dd", {}, value)])),
    );
    byId("details").replaceChildren(content);
  }

  private copyable(command: string): Node {
    const code = make("pre", { id: "command" }, command);
    const copy = (): void => {
      getSelection()?.selectAllChildren(code);
      // Where the page may not write to the clipboard, the command is at least selected.
      navigator.clipboard?.writeText(command).catch(() => {});
    };
    return make("div", {}, code, make("button", { onclick: copy }, "Copy"));
  }

  /** Long lists grow when asked to. */
  private list(all: Neighbour[], from = 0): Node {
    const { threads, threadOf, labels } = this.picture;
    const items = all.slice(from, from + LISTED).map(({ event, kind }) => {
      const text = `${kind && `${kind}: `}${threads[threadOf[event]!]!.name} ${labels[event]}`;
      return make("button", { className: "link", title: text, onclick: () => this.select(event) }, text);
    });
    const left = all.length - from - LISTED;
    const more: HTMLElement = make(
      "button",
      { onclick: () => more.replaceWith(this.list(all, from + LISTED)) },
      `${left} more`,
    );
    return make("div", {}, ...items, left > 0 && more);
  }
}
