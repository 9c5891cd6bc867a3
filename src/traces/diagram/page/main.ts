/** The page's script. It keeps what is selected, hidden, folded and found, and connects the controls to that. */
import { layOut, type Layout } from "../layout.js";
import type { Details, Picture } from "../picture.js";
import { Causes } from "./causes.js";
import { Panel } from "./details.js";
import { byId, count } from "./dom.js";
import { LaneList } from "./lanes.js";
import { Search } from "./search.js";
import { Viewport } from "./viewport.js";

const ZOOM_STEP = 1.5;

const picture = JSON.parse(byId("picture").textContent) as Picture;
picture.details = byId("events").textContent.split("\n");
for (const id of ["picture", "events"]) byId(id).remove();
picture.details.pop();

const query = byId<HTMLInputElement>("search");
const fold = byId<HTMLInputElement>("fold");
const canvas = byId("canvas");
/** The events that stay out of folds. */
const kept = new Set<number>();
let selected: number | undefined;
let matches: number[] = [];
fold.checked = picture.folded;
byId("title").textContent = picture.title;

const causes = new Causes(picture);
const search = new Search(picture);
const panel = new Panel(picture, causes, select);
const lanes = new LaneList(picture, rearrange);
const viewport = new Viewport(picture, arrange());

function arrange(): Layout {
  const layout = layOut(picture, { hidden: lanes.hidden, folded: fold.checked, kept });
  const shown = layout.counts.reduce((sum, events) => sum + Number(events === 1), 0);
  const part = (some: number, all: number, noun: string): string =>
    `${some < all ? `${some.toLocaleString("en")} of ` : ""}${count(all, noun)}`;
  byId("status").textContent =
    `${part(shown, picture.clocks.length, "event")}, ${part(layout.lanes.length, picture.threads.length, "lane")}`;
  return layout;
}

function rearrange(): void {
  viewport.setLayout(arrange());
  markMatches();
}

/** A fold stands out if any of its events matches. */
function markMatches(): void {
  const { dotOf, events } = viewport.layout;
  const marked = new Uint8Array(dotOf.length);
  viewport.emphasis.matches = marked;
  for (const v of matches) marked[events[dotOf[v]!] ?? v] = 1;
  const place = matches.indexOf(selected ?? -1) + 1;
  byId("matches").textContent = !query.value.trim()
    ? ""
    : place
      ? `${place} of ${matches.length}`
      : `${matches.length} found`;
  viewport.redraw();
}

/** Shows the event's lane if that is hidden, and takes the event out of its fold. */
function select(v: number | undefined): void {
  selected = v;
  viewport.emphasis.relations = undefined;
  if (v === undefined) {
    panel.clear();
  } else {
    kept.add(v);
    if (lanes.hidden.has(picture.threadOf[v]!)) lanes.set([picture.threadOf[v]!], "shown");
    else if (viewport.layout.counts[viewport.layout.dotOf[v]!]! > 1) rearrange();
    const { relations, past, future } = causes.relationsTo(v);
    viewport.emphasis.relations = relations;
    panel.show(v, past, future);
    viewport.reveal(v);
  }
  history.replaceState(null, "", v === undefined ? "#" : `#${(JSON.parse(picture.details[v]!) as Details).id}`);
  markMatches();
}

function selectFromAddress(): void {
  const v = /^#\d+$/.test(location.hash)
    ? picture.details.findIndex((json) => json.startsWith(`{"id":${location.hash.slice(1)},`))
    : -1;
  select(v < 0 ? undefined : v);
}

function goToMatch(step: 1 | -1): void {
  const from = selected ?? -1;
  const next =
    step > 0 ? (matches.find((v) => v > from) ?? matches[0]) : (matches.findLast((v) => v < from) ?? matches.at(-1));
  if (next !== undefined) select(next);
}

function neighbourOf(v: number, key: string): number | undefined {
  const { threadOf } = picture;
  if (key === "ArrowLeft" || key === "ArrowRight")
    return causes[key === "ArrowLeft" ? "before" : "after"].get(v)?.[0]!.event;
  const next =
    key === "ArrowDown"
      ? threadOf.indexOf(threadOf[v]!, v + 1)
      : v > 0
        ? threadOf.lastIndexOf(threadOf[v]!, v - 1)
        : -1;
  return next < 0 ? undefined : next;
}

const ACTIONS: [button: string | undefined, keys: string[], action: () => void][] = [
  ["zoom-in", ["+", "="], () => viewport.zoomBy(ZOOM_STEP)],
  ["zoom-out", ["-"], () => viewport.zoomBy(1 / ZOOM_STEP)],
  ["fit", ["0"], () => viewport.toggleFit()],
  ["next", ["n"], () => goToMatch(1)],
  ["previous", ["N"], () => goToMatch(-1)],
  [undefined, ["/"], () => query.select()],
  [undefined, ["Escape"], () => select(undefined)],
];
for (const [button, , action] of ACTIONS) if (button) byId(button).onclick = action;

document.addEventListener("keydown", (event) => {
  const { key, target, shiftKey } = event;
  if (target === query && key === "Enter") goToMatch(shiftKey ? -1 : 1);
  if (target === query || event.ctrlKey || event.metaKey || event.altKey) return;
  const action = ACTIONS.find(([, keys]) => keys.includes(key))?.[2];
  if (action) action();
  else if (selected !== undefined && key.startsWith("Arrow")) select(neighbourOf(selected, key) ?? selected);
  else return;
  event.preventDefault();
});
query.oninput = () => {
  matches = search.find(query.value);
  markMatches();
};
fold.onchange = () => {
  kept.clear();
  if (selected !== undefined) kept.add(selected);
  rearrange();
  if (selected !== undefined && !lanes.hidden.has(picture.threadOf[selected]!)) viewport.reveal(selected);
};
canvas.onclick = ({ offsetX, offsetY }) => {
  const { events, counts, dotOf } = viewport.layout;
  const dot = viewport.dotAt(offsetX, offsetY);
  if (dot === undefined || counts[dot] === 1) return select(events[dot ?? -1]);
  for (let v = 0; v < dotOf.length; v++) if (dotOf[v] === dot) kept.add(v);
  rearrange();
};
canvas.onmousemove = ({ offsetX, offsetY }) => {
  canvas.style.cursor = viewport.dotAt(offsetX, offsetY) === undefined ? "" : "pointer";
};
canvas.addEventListener(
  "wheel",
  (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    viewport.zoomBy(Math.exp(-event.deltaY / 250), [event.offsetX, event.offsetY]);
  },
  { passive: false },
);
addEventListener("hashchange", selectFromAddress);

if (location.hash.length > 1 || picture.opening === undefined) selectFromAddress();
else select(picture.opening);
byId("scroller").focus();
