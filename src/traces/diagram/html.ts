/** The diagram as one self-contained page. Its Content-Security-Policy lets it run its own script, and load nothing. */
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Picture } from "./picture.js";
import { escapeMarkup } from "../../support/text.js";

const built = (name: string): string => readFileSync(new URL(`page/${name}`, import.meta.url), "utf8");
const hashOf = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;

const BODY = `<header>
<h1 id="title"></h1>
<input id="search" type="search" placeholder="Search (/)" aria-label="Search">
<output id="matches"></output>
<button id="previous" title="Previous match (Shift+Enter)">↑</button>
<button id="next" title="Next match (Enter)">↓</button>
<label><input id="fold" type="checkbox"> Fold local events</label>
<button id="zoom-out" title="Zoom out (-)">−</button>
<button id="zoom-in" title="Zoom in (+)">+</button>
<button id="fit" title="Show all, or go back to full size (0)">Fit</button>
<output id="status"></output>
</header>
<main id="scroller" tabindex="0"><div id="extent"><canvas id="canvas" role="img" aria-label="Space-time diagram"></canvas></div></main>
<aside>
<section id="details" aria-live="polite"></section>
<div id="findings"></div>
<details id="lanes"><summary>Lanes</summary></details>
<details id="about"><summary>About this order</summary></details>
</aside>
<noscript>This diagram needs JavaScript. friday can also write it as SVG.</noscript>`;

export function* toHtml(picture: Picture): Generator<string> {
  const script = built("main.js");
  const style = built("style.css");
  const json = (value: unknown): string => JSON.stringify(value).replaceAll("<", "\\u003c");
  const { details, ...rest } = picture;
  yield `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src ${hashOf(script)}; style-src ${hashOf(style)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeMarkup(picture.title)} - friday</title>
<style>${style}</style>
</head>
<body>
${BODY}
<script id="picture" type="application/json">${json(rest)}</script>
<script id="events" type="application/jsonl">`;
  for (const each of details) yield `${each.replaceAll("<", "\\u003c")}\n`;
  yield `</script>\n<script>${script}</script>\n</body>\n</html>\n`;
}
