/** The list of hosts and threads, with a box to show or hide each. */
import { groupBy } from "../../../support/collections.js";
import { quietThreads, type Picture } from "../picture.js";
import { byId, make } from "./dom.js";

export class LaneList {
  readonly hidden: Set<number>;
  private readonly boxes: [HTMLInputElement, number[]][] = [];

  constructor(
    picture: Picture,
    private readonly changed: () => void,
  ) {
    this.hidden = new Set(picture.hidden);
    const all = [...picture.threads.keys()];
    const hosts = groupBy(all, (thread) => picture.threads[thread]!.host);
    const only = (hidden: number[]) => (): void => {
      this.hidden.clear();
      this.set(hidden, "hidden");
    };
    const list = byId("lanes");
    list.append(
      make("button", { onclick: only([]) }, "All"),
      make("button", { onclick: only(quietThreads(picture)) }, "With messages"),
      make("button", { onclick: only(all) }, "None"),
    );
    for (const [host, threads] of hosts) {
      list.append(this.row(host, threads, "host"));
      for (const thread of threads.length > 1 ? threads : [])
        list.append(this.row(picture.threads[thread]!.name, [thread], "thread"));
    }
    this.update();
  }

  set(threads: number[], state: "shown" | "hidden"): void {
    for (const thread of threads) {
      if (state === "shown") this.hidden.delete(thread);
      else this.hidden.add(thread);
    }
    this.update();
    this.changed();
  }

  private row(name: string, threads: number[], className: string): Node {
    const box: HTMLInputElement = make("input", {
      type: "checkbox",
      onchange: () => this.set(threads, box.checked ? "shown" : "hidden"),
    });
    this.boxes.push([box, threads]);
    return make("label", { className }, box, name);
  }

  private update(): void {
    for (const [box, threads] of this.boxes) {
      box.checked = threads.every((thread) => !this.hidden.has(thread));
      box.indeterminate = !box.checked && threads.some((thread) => !this.hidden.has(thread));
    }
  }
}
