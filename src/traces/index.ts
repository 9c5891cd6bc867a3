/** The library, `friday/traces`: read inputs, add drivers, order the events and write them out. */
export type { Goal } from "../causality/solver/problem.js";
export { UserError } from "../support/errors.js";
export type { Source } from "./events/collector.js";
export type {
  DatedInput,
  Description,
  Driver,
  Input,
  Mark,
  Packet,
  ReadOptions,
  Sink,
  TimeBase,
} from "./events/driver.js";
export { EDGE_KINDS, EVENT_TYPES, type EdgeKind, type Edges, type EventType, type TraceEvent } from "./events/event.js";
export { indexTrace, type Indexes, type Pair } from "./indexes.js";
export { NoOrder, orderTrace, type Order, type OrderOptions } from "./order/order.js";
export { reportOn, type Report } from "./output/report.js";
export { toShiviz } from "./output/shiviz.js";
export { toTaz } from "./output/taz.js";
export { readTrace } from "./read.js";
export type { Trace } from "./events/trace.js";
