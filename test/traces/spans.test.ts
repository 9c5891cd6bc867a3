import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { text as bodyOf } from "node:stream/consumers";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { Scanner } from "../../dist/src/traces/drivers/spans/scanner.js";
import { UserError, orderTrace, readTrace } from "../../dist/src/traces/index.js";
import { PROGRAMS, run, scratch, start, write } from "../helpers/friday";
import { SAVED } from "../helpers/saved";
import { jsonLines, ordered, tazFile } from "../helpers/traces";

const NOON = Date.UTC(2024, 2, 1, 12) * 1000;
const HOUR = 3600e6;
const TRACE = "0af7651916cd43dd8448eb211c80319c";
const hex = (id) => id?.toString(16).padStart(16, "0");

/** `from` and `to` are milliseconds after noon. The name is `s` and the id. */
const span = (id, host, kind, parent, from, to, more = {}) => ({
  ...{ id, host, kind, parent, start: NOON + Math.round(from * 1000), end: NOON + Math.round(to * 1000) },
  ...{ tags: {}, notes: [], links: [], ...more },
});
const skewed = (spans, skews) =>
  spans.map(({ start, end, notes, ...rest }) => {
    const skew = skews[rest.host] ?? 0;
    return { ...rest, start: start + skew, end: end + skew, notes: notes.map(([at, text]) => [at + skew, text]) };
  });

const pairs = (tags, wrap = (value) => value) =>
  Object.entries(tags).map(([key, value]) => ({ key, value: wrap(value) }));
const otlpPairs = (tags) => pairs(tags, (value) => ({ stringValue: String(value) }));
const errorTag = ({ failed }) => (failed ? { error: "true" } : {});

/** Each makes one document. */
const FORMATS = {
  otlp: (spans) => ({
    resourceSpans: spans.map((each) => ({
      resource: { attributes: otlpPairs({ "service.name": each.host, ...each.resource }) },
      scopeSpans: [
        {
          spans: [
            {
              traceId: TRACE,
              spanId: hex(each.id),
              parentSpanId: hex(each.parent),
              name: `s${each.id}`,
              kind: ["internal", "server", "client", "producer", "consumer"].indexOf(each.kind) + 1,
              startTimeUnixNano: `${each.start}000`,
              endTimeUnixNano: `${each.end}999`,
              attributes: otlpPairs(each.tags),
              events: each.notes.map(([at, name]) => ({ timeUnixNano: `${at}000`, name })),
              links: each.links.map((id) => ({ traceId: TRACE, spanId: hex(id) })),
              status: each.failed ? { code: 2 } : {},
            },
          ],
        },
      ],
    })),
  }),
  jaeger: (spans) => ({
    data: [
      {
        traceID: TRACE,
        spans: spans.map((each, i) => ({
          traceID: TRACE.slice(1),
          spanID: hex(each.id),
          operationName: `s${each.id}`,
          references: each.parent ? [{ refType: "CHILD_OF", traceID: TRACE, spanID: hex(each.parent) }] : [],
          startTime: each.start,
          duration: each.end - each.start,
          tags: pairs({ "span.kind": each.kind, ...each.tags, ...errorTag(each) }),
          logs: each.notes.map(([timestamp, event]) => ({ timestamp, fields: pairs({ event }) })),
          processID: `p${i}`,
        })),
        processes: Object.fromEntries(
          spans.map(({ host, resource = {} }, i) => [`p${i}`, { serviceName: host, tags: pairs(resource) }]),
        ),
      },
    ],
  }),
  zipkin: (spans) =>
    spans.map((each) => ({
      traceId: TRACE,
      id: hex(each.id),
      parentId: hex(each.parent),
      name: `s${each.id}`,
      kind: each.kind === "internal" ? undefined : each.kind.toUpperCase(),
      timestamp: each.start,
      duration: each.end - each.start,
      localEndpoint: { serviceName: each.host },
      shared: each.shared,
      tags: { ...each.tags, ...each.resource, ...errorTag(each) },
      annotations: each.notes.map(([timestamp, value]) => ({ timestamp, value })),
    })),
};

const file = (contents, name = "spans.json") => write(scratch(), name, contents);
const exported = (spans, format = "otlp") => file(jsonLines([FORMATS[format](spans)]));
const logFile = (lines) =>
  file(lines.map(([time, text]) => `${new Date(time / 1000).toISOString()} [main] INFO ${text}\n`).join(""), "app.log");

/** `s1(` is the start of a span and `s1)` its end. A LOG goes by its text without the ids. */
const labelOf = (event) =>
  event.type === "LOG" ? event.message.replace(/ (\w+_id=|\[).*/, "") : event.span + (event.data ? "(" : ")");

/** `precedes` follows program order and the edges, but not those of `turn`. */
async function causality(paths) {
  const { trace, clocks, sequence, edges } = await orderTrace(await readTrace([paths].flat()));
  const labels = trace.events.map(labelOf);
  const next = labels.map(() => []);
  const arcs = Object.values({ ...edges, turn: [] }).flat();
  for (let i = 0; i < arcs.length; i += 2) next[arcs[i]].push(arcs[i + 1]);
  for (const members of trace.threads.values()) members.slice(1).forEach((v, i) => next[members[i]].push(v));
  const numberOf = (label) => {
    expect(labels).toContain(label);
    return labels.indexOf(label);
  };
  const future = (label) => {
    const reached = new Set(next[numberOf(label)]);
    for (const v of reached) for (const w of next[v]) reached.add(w);
    return [...reached].map((v) => labels[v]);
  };
  return {
    future,
    precedes: (a, b) => future(a).includes(labels[numberOf(b)]),
    clockOf: (label) => clocks[numberOf(label)],
    threadOf: (label) => trace.events[numberOf(label)].thread,
    order: Array.from(sequence, (v) => labels[v]).join(" "),
    notes: [...trace.notes].join("\n"),
  };
}

const CALL = [
  span(1, "shop", "internal", undefined, 0, 100),
  span(2, "shop", "client", 1, 10, 90),
  span(3, "stock", "server", 2, 20, 80, { notes: [[NOON + 50_000, "Zürich☃"]] }),
];
const CALL_ORDER = "s1( s2( s3( Zürich☃ s3) s2) s1)";

describe.each(["otlp", "zipkin"])("the OpenTelemetry SDK's %s exports from two processes", (format) => {
  test.each([HOUR, -HOUR])("are in the order that the test caused, with the server %d µs ahead", async (skew) => {
    const bodies = [];
    const collector = createServer(async (request, response) => {
      bodies.push(await bodyOf(request));
      response.end("{}");
    });
    await once(collector.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void collector.close());
    const url = `http://127.0.0.1:${collector.address().port}/`;
    const folder = scratch();
    const command = (name) => [join(PROGRAMS, "traced-service.mjs"), format, url, join(folder, `${name}.jsonl`)];
    const server = start(process.execPath, command("stock"), { env: { SKEW: String(skew / 1000) } });
    await server.sees("\n");
    const client = await run(process.execPath, [...command("shop"), server.result.stdout.trim()], {
      env: { SKEW: "0" },
    });
    server.child.stdin.end();
    const served = await server.done;
    expect([client.status, served.status], client.stderr + served.stderr).toEqual([0, 0]);

    const spans = file(`${bodies.join("\n")}\n`);
    const calls = (steps) => ["checkout(", ...[1, 2, 3].flatMap(steps), "checkout)"];
    const steps = (n) =>
      `asking #,call #(,serve #(,got #,query #(,found #,query #),answering #,serve #),call #),heard #`
        .replaceAll("#", n)
        .split(",");
    const expectOrder = async (paths, labels) => {
      const { clockOf, notes } = await causality(paths);
      const outOfPlace = labels.filter((label, i) => i > 0 && clockOf(labels[i - 1]) >= clockOf(label));
      expect(outOfPlace, notes).toEqual([]);
    };
    await expectOrder(
      [spans],
      calls(steps).filter((label) => /[()]|found/.test(label)),
    );
    await expectOrder([spans, file(client.stderr, "shop.log"), file(served.stderr, "stock.log")], calls(steps));
    await expectOrder([spans, join(folder, "shop.jsonl"), join(folder, "stock.jsonl")], calls(steps));
  });
});

const SAVED_EXPORTS = {
  ...SAVED,
  "a title": (text) => `Spans of the "checkout" incident\n\n${text}`,
  "each span twice": (text) => text + text,
  indentation: (text) => text.replace(/.+/g, (line) => JSON.stringify(JSON.parse(line), null, 2)),
};

describe.each(Object.keys(FORMATS))("%s", (format) => {
  const spans = skewed(CALL, { stock: -HOUR });
  const sample = jsonLines([spans.slice(2), spans.slice(0, 2)].map(FORMATS[format]));

  test("gives a request and a reply, however far the clocks are off", async () => {
    expect((await causality(file(sample))).order).toBe(CALL_ORDER);
    expect((await ordered(file(sample))).report).toMatchObject({ threads: 2, edges: { message: 2 }, notes: [] });
  });

  test.each(Object.entries(SAVED_EXPORTS))("saved with %s gives the same order", async (_, save) => {
    expect((await ordered(file(save(sample)))).text).toBe((await ordered(file(sample))).text);
  });

  test("with a line that is cut off gives the same order, and names the line", async () => {
    const { text } = await ordered(file(sample));
    const line = JSON.stringify(FORMATS[format]([span(8, "a", "client", 1, 0, 1), span(9, "a", "client", 1, 2, 3)]));
    for (const length of [1, 3, 12, line.length - 9])
      expect(await ordered(file(sample + line.slice(0, length)))).toMatchObject({
        text,
        report: { inputs: [{ skipped: 1, firstSkipped: { line: 3 } }] },
      });
    for (let length = 1; length < 200; length++)
      expect((await ordered(file(sample.replace("\n", `\n${line.slice(0, length)}\n`)))).text).toBe(text);
  });

  test("may be one line far beyond the limit of a line", async () => {
    const tags = { padding: "x".repeat(3000) };
    const many = Array.from({ length: 3000 }, (_, i) => span(i + 1, "a", "client", undefined, i, i + 0.5, { tags }));
    expect((await readTrace([exported(many, format)])).events).toHaveLength(6000);
  });

  test("is refused if a span is too long or too deep", async () => {
    const tagged = (value) => exported([CALL[0], { ...CALL[1], tags: { value } }], format);
    await expect(ordered(tagged("x".repeat(5 << 20)))).rejects.toThrow(/spans.json:1: .* limit of 4 MiB/);
    await expect(ordered(file(sample + "[".repeat(1e6)))).rejects.toThrow(/spans.json:3: .* limit of 64/);
  });

  test("counts the spans that have no id or time", async () => {
    const { report } = await ordered(exported([...CALL, { ...CALL[0], id: 0 }, { ...CALL[0], start: "soon" }], format));
    expect(report).toMatchObject({
      events: 7,
      inputs: [{ skipped: 2, firstSkipped: { why: expect.stringContaining("no valid") } }],
    });
  });

  test("that is damaged anywhere is read or refused, and breaks nothing", async () => {
    const edits = fc.array(
      fc.tuple(fc.nat(sample.length), fc.nat(30), fc.constantFrom(...'\n"{}[],:\\01 -', "", "null")),
      { maxLength: 3 },
    );
    const property = fc.asyncProperty(edits, async (all) => {
      const text = all.reduce((text, [at, length, by]) => text.slice(0, at) + by + text.slice(at + length), sample);
      const result = await ordered(file(text)).catch((error) => error);
      if (result instanceof Error) expect(result, result.stack).toBeInstanceOf(UserError);
    });
    await fc.assert(property, { seed: 20070411, numRuns: 200 });
  });

  test("tells the instances of a service apart", async () => {
    const instances = ["a", "b"].map((name, i) => ({ ...CALL[2], id: 4 + i, resource: { "host.name": name } }));
    const { threadOf } = await causality(exported([CALL[0], ...instances], format));
    expect(["s1(", "s4(", "s5("].map(threadOf)).toEqual(["lane-1@shop", "lane-1@stock/a", "lane-1@stock/b"]);
  });

  test("is cut into the same objects wherever the blocks of the file end", () => {
    const text = `title\n${sample.slice(0, 150)}\n${sample.replace("Zürich", '\\"}\\\\')}`;
    const scan = (size) => {
      const found = [];
      const scanner = new Scanner("file", {
        keys: new Set([format === "zipkin" ? "" : "spans"]),
        object: (json) => found.push(json),
        document: (...parts) => found.push(parts),
        text: (line) => found.push(line),
      });
      for (let at = 0; at < text.length; at += size) scanner.push(text.slice(at, at + size));
      scanner.end();
      return found;
    };
    for (const size of [1, 2, 3, 7]) expect(scan(size)).toEqual(scan(text.length));
  });
});

describe("OTLP", () => {
  const sample = JSON.stringify(FORMATS.otlp(CALL));

  test.each([
    ["ids in base64", /"([\da-f]{16}|[\da-f]{32})"/g, (_, id) => `"${Buffer.from(id, "hex").toString("base64")}"`],
    ["kinds as names", /"kind":(\d)/g, (_, kind) => `"kind":"SPAN_KIND_${["INTERNAL", "SERVER", "CLIENT"][kind - 1]}"`],
    ["times as numbers", /"(\d{19})"/g, "$1"],
    ["instrumentationLibrarySpans", /scopeSpans/g, "instrumentationLibrarySpans"],
    ["Tempo's batches", /resourceSpans/, "batches"],
    ["keys in snake case", /"\w+":/g, (key) => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)],
  ])("may have %s", async (_, pattern, replacement) => {
    expect((await ordered(file(sample.replace(pattern, replacement)))).text).toBe((await ordered(file(sample))).text);
  });

  test("that is one line and cut off is read as far as it goes", async () => {
    expect((await ordered(file(sample.slice(0, -40)))).report).toMatchObject({ events: 4, inputs: [{ skipped: 1 }] });
  });

  test("has log records, which join their spans", async () => {
    const record = { timeUnixNano: `${NOON + 30_000}000`, body: { stringValue: "hello" }, spanId: hex(3) };
    const resource = { attributes: otlpPairs({ "service.name": "stock" }) };
    const logs = file(JSON.stringify({ resourceLogs: [{ scopeLogs: [{ logRecords: [record] }], resource }] }));
    expect((await causality(logs)).threadOf("hello")).toBe("log@stock");
    expect((await causality([logs, file(sample)])).order).toContain("s3( hello Zürich☃");
  });
});

describe("Zipkin", () => {
  test("may give a client and its server one id, which their children and log lines then use", async () => {
    const spans = [CALL[1], { ...CALL[2], id: 2, parent: 1, shared: true }, span(4, "stock", "internal", 2, 60, 70)];
    const traces = file(JSON.stringify([FORMATS.zipkin(skewed(spans, { stock: -HOUR }))]));
    const { order } = await causality([traces, logFile([[NOON - HOUR + 30_000, `hello span_id=${hex(2)}`]])]);
    expect(order).toBe("s2( s2( hello Zürich☃ s4( s4) s2) s2)");
  });

  test("in version 1 is refused by name", async () => {
    const old = JSON.stringify([{ traceId: TRACE, id: hex(1), binaryAnnotations: [] }]);
    await expect(ordered(file(old))).rejects.toThrow("version 1");
  });
});

describe("a reply edge", () => {
  const code = (status) => ({ tags: { "http.response.status_code": status } });
  const deadline = { failed: true, tags: { "rpc.grpc.status_code": 4 } };
  const call = (client, ...servers) =>
    causality(exported(skewed([span(1, "a", "client", undefined, 0, 100, client), ...servers], { b: -HOUR })));

  test.each([
    ["leads from a server that answered with an error", { failed: true, ...code(500) }, code(500), 90, "end"],
    ["is missing if the client failed", { failed: true }, {}, 90, "none"],
    ["is missing if a proxy gave up", { failed: true, ...code(504) }, {}, 90, "none"],
    ["is missing if both ends met the deadline", deadline, deadline, 90, "none"],
    ["is missing if the client ended first and names no response", {}, {}, 200, "none"],
    ["leads from the start of a server that went on after it", code(200), {}, 200, "start"],
  ])("%s", async (_, client, server, end, from) => {
    const { precedes } = await call(client, span(2, "b", "server", 1, 10, end, server));
    expect(precedes("s1(", "s2(")).toBe(true);
    expect(precedes("s2)", "s1)") ? "end" : precedes("s2(", "s1)") ? "start" : "none").toBe(from);
  });

  test("is missing if another call shows that the server ended too late", async () => {
    const next = [span(3, "a", "client", undefined, 101, 110), span(4, "b", "server", 3, 102, 108)];
    const { precedes, notes } = await call({}, span(2, "b", "server", 1, 50, 140), ...next);
    expect([precedes("s2)", "s1)"), precedes("s4)", "s3)")]).toEqual([false, true]);
    expect(notes).toContain("No reply edge for 1 call");
  });

  test("is missing, and flagged, if the client span is of no kind", async () => {
    const { precedes, notes } = await call({ kind: "internal" }, span(2, "b", "server", 1, 10, 90));
    expect([precedes("s1(", "s2("), precedes("s2)", "s1)")]).toEqual([true, false]);
    expect(notes).toContain("not a server and a client");
  });

  test("does not lead from an attempt that was given up", async () => {
    const { precedes } = await call({}, span(2, "b", "server", 1, 5, 300), span(3, "b", "server", 1, 60, 90));
    expect([precedes("s2)", "s1)"), precedes("s3)", "s1)")]).toEqual([false, true]);
  });

  test("does not lead from a consumer, which follows all the producers that it links to", async () => {
    const producers = [1, 2].map((id) => span(id, `p${id}`, "producer", undefined, 0, 100));
    const { future } = await causality(exported([...producers, span(3, "c", "consumer", 1, 10, 20, { links: [2] })]));
    expect([future("s1(").includes("s3("), future("s2(").includes("s3("), future("s3(")]).toEqual([
      true,
      true,
      ["s3)"],
    ]);
  });
});

describe("the spans of a host", () => {
  test("are unordered where they overlap, or outlive their parent", async () => {
    const children = [
      [10, 40],
      [20, 50],
      [60, 200],
    ].map(([from, to], i) => span(i + 2, "shop", "client", 1, from, to));
    const { future } = await causality(exported([CALL[0], ...children]));
    expect(future("s2(").sort()).toEqual(["s1)", "s2)", "s4(", "s4)"]);
    expect(future("s3(").sort()).toEqual(["s1)", "s3)", "s4(", "s4)"]);
    expect(future("s4(")).toEqual(["s4)"]);
  });

  test("may be a server within a server, as a framework adds one", async () => {
    const { order } = await causality(
      exported(skewed([...CALL, span(4, "stock", "server", 3, 60, 70)], { stock: HOUR })),
    );
    expect(order).toContain("s4( s4) s3) s2)");
  });

  test("may lack a parent, be their own ancestors, or have no or a negative duration", async () => {
    const { notes, precedes } = await causality(
      exported([
        span(1, "a", "server", 99, 5, 5),
        span(2, "a", "internal", 1, 5, 1),
        span(3, "a", "internal", 4, 7, 9),
        span(4, "a", "internal", 3, 7, 9),
      ]),
    );
    expect([precedes("s1(", "s2("), precedes("s2(", "s2)")]).toEqual([true, true]);
    expect(notes).toMatch(/parent that is not in the inputs: 1 span.*negative duration.*contradict/s);
  });

  test("are flagged if instances with different clocks have one name", async () => {
    const spans = [0, 1].flatMap((i) => [
      span(1 + i, "a", "client", undefined, 100 * i, 100 * i + 50),
      span(3 + i, "b", "server", 1 + i, 10 - 5000 * i, 20 - 5000 * i),
    ]);
    const { notes, precedes } = await causality(exported(spans));
    expect([precedes("s3)", "s1)"), precedes("s4)", "s3(")]).toEqual([true, false]);
    expect(notes).toContain("service.instance.id");
  });
});

describe("a log line", () => {
  const spans = () => exported(skewed(CALL, { shop: HOUR }));

  test.each([
    `span_id=${hex(3)}`,
    `[spanId: ${hex(3)}]`,
    `[${TRACE}-${hex(3)}]`,
    `[app,${TRACE},${hex(3)}]`,
    `[00-${TRACE}-${hex(3)}-01]`,
  ])("joins the span that it names as %s", async (ids) => {
    const { order } = await causality([spans(), logFile([[NOON + 31_000, `hello ${ids}`]])]);
    expect(order).toContain("s3( hello Zürich☃");
  });

  test.each([5.5 * HOUR, -8 * HOUR, 12_345_000, -77_000])("joins its span from a clock %d µs ahead", async (shift) => {
    const lines = [`one span_id=${hex(3)}`, "plain", `two span_id=${hex(3)}`];
    const log = logFile(lines.map((text, i) => [NOON + shift + 21_000 + 27_000 * i, text]));
    expect((await causality([spans(), log])).order).toMatch(/s3\( one .*plain .*two s3\) s2\)/);
  });

  test("joins its span by its fields, though its time is in nanoseconds or whole seconds", async () => {
    for (const timestamp of [`${NOON + 31_000}123`, NOON / 1e6]) {
      const log = tazFile([{ type: "LOG", thread: "t@x", timestamp, message: "hello", span_id: hex(3) }]);
      expect((await causality([spans(), log])).order).toMatch(/s3\( .*hello .*s3\)/);
    }
  });

  test("in a log that was merged from two clocks joins its span on each", async () => {
    const log = logFile([
      [NOON + HOUR + 5000, `asking span_id=${hex(1)}`],
      [NOON + 31_000, `hello span_id=${hex(3)}`],
    ]);
    expect((await causality([spans(), log])).order).toBe("s1( asking s2( s3( hello Zürich☃ s3) s2) s1)");
  });

  test("that was logged after its span's end does not precede the reply", async () => {
    const log = logFile([[NOON + 85_000, `late span_id=${hex(3)}`]]);
    const { future, precedes, notes } = await causality([spans(), log]);
    expect([precedes("s3(", "late"), future("late")]).toEqual([true, []]);
    expect(notes).toContain("Logged after the end");
  });
});

test("random call trees, skewed and spread over formats, get all their causes and no false one", async () => {
  const { tree } = fc.letrec((tie) => ({
    tree: fc.record({
      how: fc.constantFrom("call", "call", "local", "detached", "timeout", "publish"),
      host: fc.constantFrom("a", "b", "c"),
      withPrevious: fc.boolean(),
      delay: fc.integer({ min: 1, max: 4000 }),
      children: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie("tree"), { maxLength: 3 })),
    }),
  }));
  const skew = fc.integer({ min: -HOUR, max: HOUR });
  const inputs = [fc.array(tree, { minLength: 1, maxLength: 4 }), fc.record({ a: skew, b: skew, c: skew })];
  const property = fc.asyncProperty(...inputs, fc.boolean(), async (trees, skews, isRounded) => {
    const spans = [];
    const causes = [];
    const begin = (host, kind, parent, time) => {
      const made = { ...span(spans.length + 1, host, kind, parent?.id, 0, 0), start: time };
      if (parent) causes.push([`s${parent.id}(`, `s${made.id}(`]);
      spans.push(made);
      return made;
    };
    function runChildren(parent, children) {
      let waveStart = parent.start;
      parent.end = parent.start + 7;
      for (const { how, host, withPrevious, delay, children: below } of children) {
        if (!withPrevious) waveStart = parent.end;
        const kind = { call: "client", timeout: "client", publish: "producer" }[how] ?? "internal";
        const child = begin(parent.host, kind, parent, waveStart + delay);
        const worker =
          kind === "internal"
            ? child
            : begin(host, kind === "client" ? "server" : "consumer", child, child.start + delay);
        runChildren(worker, below);
        if (worker !== child) child.end = how === "call" ? worker.end + delay : child.start + 5;
        child.failed = how === "timeout";
        if (how === "call") causes.push([`s${worker.id})`, `s${child.id})`]);
        if (how !== "detached") causes.push([`s${child.id})`, `s${parent.id})`]);
        parent.end = Math.max(parent.end, (how === "detached" ? child.start : child.end) + 3);
      }
    }
    runChildren(begin("a", "internal", undefined, NOON + 1), trees);

    // As the JavaScript SDK does.
    const rounded = (each) => ({
      ...each,
      start: each.start - (each.start % 1000),
      end: each.end - (each.start % 1000),
    });
    const seen = skewed(spans, skews).map((each) => (isRounded ? rounded(each) : each));
    const files = Object.keys(FORMATS).map((format, i) =>
      exported([seen[0], ...seen.filter(({ id }) => id % 3 === i)].reverse(), format),
    );
    const { future, clockOf, notes } = await causality(files);
    const times = new Map(
      spans.flatMap(({ id, start, end }) => [
        [`s${id}(`, start],
        [`s${id})`, end],
      ]),
    );
    for (const [label, time] of times) expect(future(label).filter((later) => times.get(later) < time)).toEqual([]);
    for (const [cause, effect] of causes) {
      if (!isRounded || effect.endsWith("(")) expect(future(cause)).toContain(effect);
      if (!notes.includes("likely order") || effect.endsWith("(")) expect(clockOf(cause)).toBeLessThan(clockOf(effect));
    }
    expect(notes).not.toMatch(/contradict|differ by more/);
  });
  await fc.assert(property, { seed: 20070411, numRuns: 200 });
});
