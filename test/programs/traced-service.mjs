// A service that is traced by the OpenTelemetry SDK and logs with pino, on a clock that is SKEW milliseconds off.
// With a server's URL it makes three calls there. Without, it serves them. Each step is logged or is a span event.
import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";

const [format, collector, logFile, serverUrl] = process.argv.slice(2);
const realNow = Date.now;
Date.now = () => realNow() + Number(process.env.SKEW);

const { ROOT_CONTEXT, SpanKind, defaultTextMapGetter, defaultTextMapSetter, trace } =
  await import("@opentelemetry/api");
const { W3CTraceContextPropagator } = await import("@opentelemetry/core");
const { resourceFromAttributes } = await import("@opentelemetry/resources");
const { BasicTracerProvider, BatchSpanProcessor } = await import("@opentelemetry/sdk-trace-base");
const { OTLPTraceExporter } = await import("@opentelemetry/exporter-trace-otlp-http");
const { ZipkinExporter } = await import("@opentelemetry/exporter-zipkin");
const { default: pino } = await import("pino");

const name = serverUrl ? "shop" : "stock";
const exporter = new (format === "zipkin" ? ZipkinExporter : OTLPTraceExporter)({ url: collector });
const provider = new BasicTracerProvider({
  resource: resourceFromAttributes({ "service.name": name }),
  spanProcessors: [new BatchSpanProcessor(exporter)],
});
const tracer = provider.getTracer("test");
const propagator = new W3CTraceContextPropagator();
const logger = pino({ base: { name }, timestamp: pino.stdTimeFunctions.isoTime }, pino.destination(logFile));
const under = (span) => trace.setSpan(ROOT_CONTEXT, span);

function log(span, text) {
  const { traceId, spanId } = span.spanContext();
  const ids = `trace_id=${traceId} span_id=${spanId}`;
  logger.info({ trace_id: traceId, span_id: spanId }, text);
  console.error(`${new Date(Date.now()).toISOString()} [main] INFO ${text} ${ids}`);
}

async function serve() {
  const server = createServer(async ({ url, headers }, response) => {
    const call = url.slice(1);
    const caller = propagator.extract(ROOT_CONTEXT, headers, defaultTextMapGetter);
    const span = tracer.startSpan(`serve ${call}`, { kind: SpanKind.SERVER }, caller);
    log(span, `got ${call}`);
    const query = tracer.startSpan(`query ${call}`, {}, under(span));
    await sleep(5);
    query.addEvent(`found ${call}`);
    query.end();
    log(span, `answering ${call}`);
    span.end();
    response.end();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  console.log(`http://127.0.0.1:${server.address().port}`);
  await once(process.stdin.resume(), "end");
  server.close();
}

async function makeCalls() {
  const root = tracer.startSpan("checkout");
  for (const call of [1, 2, 3]) {
    log(root, `asking ${call}`);
    const span = tracer.startSpan(`call ${call}`, { kind: SpanKind.CLIENT }, under(root));
    const headers = {};
    propagator.inject(under(span), headers, defaultTextMapSetter);
    await fetch(`${serverUrl}/${call}`, { headers });
    span.end();
    log(root, `heard ${call}`);
  }
  root.end();
}

await (serverUrl ? makeCalls() : serve());
await provider.shutdown();
