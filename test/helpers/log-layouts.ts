/**
 * Writes an instant as each logger would. This uses Intl for zones, and nothing of friday's. A writer gets the parts
 * of the wall-clock time and a message, and gives the line.
 */

const pad = (number, width = 2) => String(number).padStart(width, "0");
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/** Each with its abbreviations by offset, where it has any. */
export const ZONES = {
  UTC: { 0: "UTC" },
  "Europe/Paris": { 60: "CET", 120: "CEST" },
  "Europe/Lisbon": { 0: "WET", 60: "WEST" },
  "America/New_York": { [-300]: "EST", [-240]: "EDT" },
  "America/St_Johns": { [-210]: "NST", [-150]: "NDT" },
  "America/Sao_Paulo": {},
  "Asia/Kolkata": { 330: "IST" },
  "Asia/Shanghai": { 480: "CST" },
  "Asia/Kathmandu": {},
  "Australia/Lord_Howe": {},
  "Pacific/Kiritimati": {},
  "Pacific/Pago_Pago": { [-660]: "SST" },
};

const formats = new Map(
  Object.keys(ZONES).map((timeZone) => [
    timeZone,
    new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" }),
  ]),
);

/** In minutes east of Greenwich, at a time in microseconds. */
export function offsetAt(zone, time) {
  const [, sign, hours = 0, minutes = 0] = /([+-])(\d\d):(\d\d)$/.exec(formats.get(zone).format(time / 1000)) ?? [];
  return (sign === "-" ? -1 : 1) * (hours * 60 + Number(minutes));
}

export function partsOf(time, zone) {
  const offset = offsetAt(zone, time);
  const wall = new Date(Math.floor(time / 1000) + offset * 60_000);
  const [date, clock] = wall.toISOString().slice(0, 19).split("T");
  const [Y, M, D] = date.split("-");
  const hour = wall.getUTCHours();
  const colon = `${offset < 0 ? "-" : "+"}${pad(Math.floor(Math.abs(offset) / 60))}:${pad(Math.abs(offset) % 60)}`;
  const us = pad(time % 1e6, 6);
  const short = colon.replace(":00", "").replace(":", "");
  return {
    ...{ time, zone, date, clock, Y, M, D, us, colon, short },
    ms: us.slice(0, 3),
    plain: colon.replace(":", ""),
    name: ZONES[zone][offset] ?? short,
    month: MONTHS[M - 1],
    padded: String(Number(D)).padStart(2),
    weekday: wall.toUTCString().slice(0, 3),
    twelve: `${pad(hour % 12 || 12)}${clock.slice(2)}`,
    half: hour < 12 ? "AM" : "PM",
    rfc: `${date}T${clock}.${us}${offset === 0 ? "Z" : colon}`,
    utc: `${new Date(Math.floor(time / 1000)).toISOString().slice(0, 19)}.${us}000Z`,
  };
}

const json = JSON.stringify;
const SECONDS = 1e6;
const MILLIS = 1e3;
const MICROS = 1;
const log4j = (t, m) => `${t.date} ${t.clock},${t.ms} [main] INFO  shop.Cart - ${m}`;

/** By name: the resolution in microseconds, the writer, and the thread that friday should find in the file web.log. */
// prettier-ignore
export const LAYOUTS = {
  zap: [MICROS, (t, m) => `{"level":"info","ts":${Math.floor(t.time / 1e6)}.${t.us},"caller":"a/b.go:7","msg":${json(m)}}`, "log@web"],
  "zap with ISO 8601": [MILLIS, (t, m) => json({ level: "info", ts: `${t.date}T${t.clock}.${t.ms}${t.plain}`, msg: m }), "log@web"],
  "zap with nanoseconds": [MICROS, (t, m) => `{"level":"info","ts":${t.time}000,"msg":${json(m)}}`, "log@web"],
  "zap's console": [MILLIS, (t, m) => `${t.date}T${t.clock}.${t.ms}${t.plain}\tinfo\ta/b.go:7\t${m}`, "log@web"],
  pino: [MILLIS, (t, m) => json({ level: 30, time: t.time / 1000, pid: 7, hostname: "h", msg: m }), "7@h"],
  logrus: [SECONDS, (t, m) => json({ level: "info", msg: m, time: `${t.date}T${t.clock}${t.colon}` }), "log@web"],
  slog: [MICROS, (t, m) => json({ time: t.rfc, level: "INFO", msg: m, type: "x", thread: "w" }), "w@web"],
  bunyan: [MILLIS, (t, m) => json({ name: "a", hostname: "h", pid: 7, level: 30, msg: m, time: new Date(t.time / 1000), v: 0 }), "7@h"],
  MongoDB: [MILLIS, (t, m) => json({ t: { $date: `${t.date}T${t.clock}.${t.ms}${t.colon}` }, s: "I", c: "NETWORK", id: 22943, ctx: "conn1", msg: m, attr: { type: 1, thread: 2 } }), "conn1@web"],
  journalctl: [MICROS, (t, m) => json({ __CURSOR: "s=1", __REALTIME_TIMESTAMP: `${t.time}`, _HOSTNAME: "h", _PID: "7", MESSAGE: m }), "7@h"],
  "log4j's JSON": [MICROS, (t, m) => json({ instant: { epochSecond: Math.floor(t.time / 1e6), nanoOfSecond: t.us * 1000 }, thread: "w", level: "INFO", message: m }), "w@web"],
  "Python's JSON": [MILLIS, (t, m) => json({ asctime: `${t.date} ${t.clock},${t.ms}`, levelname: "INFO", message: m }), "log@web"],
  logfmt: [MICROS, (t, m) => `time=${t.rfc} level=INFO msg=${json(m)} n=1`, "log@web"],
  "logrus's logfmt": [SECONDS, (t, m) => `time="${t.date}T${t.clock}${t.colon}" level=info msg=${json(m)}`, "log@web"],
  "RFC 3164": [SECONDS, (t, m) => `${t.month} ${t.padded} ${t.clock} h app[7]: ${m}`, "7@h"],
  "RFC 3164 with a priority": [SECONDS, (t, m) => `<34>${t.month} ${t.padded} ${t.clock} h kernel: ${m}`, "kernel@h"],
  "RFC 5424": [MICROS, (t, m) => `<165>1 ${t.rfc} h app 7 ID47 - ${m}`, "7@h"],
  rsyslog: [MICROS, (t, m) => `${t.date}T${t.clock}.${t.us}${t.colon} h app[7]: ${m}`, "7@h"],
  klog: [MICROS, (t, m) => `I${t.M}${t.D} ${t.clock}.${t.us}       7 main.go:12] ${m}`, "7@web"],
  glog: [MICROS, (t, m) => `W${t.Y}${t.M}${t.D} ${t.clock}.${t.us} 7 main.cc:12] ${m}`, "7@web"],
  Go: [SECONDS, (t, m) => `${t.Y}/${t.M}/${t.D} ${t.clock} ${m}`, "log@web"],
  "Go with a prefix": [MICROS, (t, m) => `raft${t.Y}/${t.M}/${t.D} ${t.clock}.${t.us} ${m}`, "log@web"],
  "Go's Time": [MICROS, (t, m) => `${t.date} ${t.clock}.${t.us} ${t.plain} ${t.name} m=+0.000012 ${m}`, "log@web"],
  Python: [MILLIS, (t, m) => `${t.date} ${t.clock},${t.ms} - app.db - WARNING - ${m}`, "log@web"],
  Redis: [MILLIS, (t, m) => `7:M ${t.D} ${t.month} ${t.Y} ${t.clock}.${t.ms} * ${m}`, "7@web"],
  "Redis 3": [MILLIS, (t, m) => `7:S ${t.D} ${t.month} ${t.clock}.${t.ms} # ${m}`, "7@web"],
  PostgreSQL: [MILLIS, (t, m) => `${t.date} ${t.clock}.${t.ms} ${t.name} [7] me@db LOG:  ${m}`, "7@web"],
  nginx: [SECONDS, (t, m) => `${t.Y}/${t.M}/${t.D} ${t.clock} [error] 6#7: ${m}`, "7@web"],
  "an access log": [SECONDS, (t, m) => `192.0.2.1 - - [${t.D}/${t.month}/${t.Y}:${t.clock} ${t.plain}] "GET / HTTP/1.1" ${m}`, "log@web"],
  etcd: [MICROS, (t, m) => `${t.date} ${t.clock}.${t.us} I | etcdmain: ${m}`, "log@web"],
  log4j: [MILLIS, log4j, "main@web"],
  "a 12-hour clock": [SECONDS, (t, m) => `${t.date} ${t.twelve} ${t.half} ${m}`, "log@web"],
  "a 12-hour clock and a zone": [MILLIS, (t, m) => `${t.date} ${t.twelve}.${t.ms} ${t.half.toLowerCase()} ${t.name} ${m}`, "log@web"],
  "java.util.logging": [SECONDS, (t, m) => `${t.month} ${t.D}, ${t.Y} ${t.twelve.replace(/^0/, "")}\u202f${t.half} ${m}`, "log@web"],
  "date(1)": [SECONDS, (t, m) => `${t.weekday} ${t.month} ${t.padded} ${t.clock} ${t.name} ${t.Y} ${m}`, "log@web"],
  Apache: [MICROS, (t, m) => `[${t.weekday} ${t.month} ${t.D} ${t.clock}.${t.us} ${t.Y}] ${m}`, "log@web"],
  "RFC 2822": [SECONDS, (t, m) => `${t.weekday}, ${t.D} ${t.month} ${t.Y} ${t.clock} ${t.plain} ${m}`, "log@web"],
  "JavaScript's Date": [SECONDS, (t, m) => `${t.weekday} ${t.month} ${t.D} ${t.Y} ${t.clock} GMT${t.plain} (Some Standard Time) ${m}`, "log@web"],
  "a short offset": [SECONDS, (t, m) => `${t.date} ${t.clock}${t.short} ${m}`, "log@web"],
  "an offset after a space": [SECONDS, (t, m) => `${t.date} ${t.clock} ${t.colon} ${m}`, "log@web"],
  "an offset from UTC": [SECONDS, (t, m) => `${t.date} ${t.clock} UTC${t.colon.replace(/0(?=\d:)/, "").replace(":00", "")} ${m}`, "log@web"],
  "a zone's name": [SECONDS, (t, m) => `${t.date} ${t.clock} ${t.zone} ${m}`, "log@web"],
  "basic ISO 8601": [SECONDS, (t, m) => `${t.Y}${t.M}${t.D}T${t.clock.replaceAll(":", "")}${t.plain} ${m}`, "log@web"],
  "no-break spaces": [SECONDS, (t, m) => `${t.date}\u00a0${t.clock}\u00a0${t.name} ${m}`, "log@web"],
  "a name first": [SECONDS, (t, m) => `update-tool ${t.date} ${t.clock}: ${m}`, "log@web"],
  "the day first": [SECONDS, (t, m) => `${t.D}/${t.M}/${t.Y} ${t.clock} ${m}`, "log@web"],
  "Unix seconds": [SECONDS, (t, m) => `${t.time / 1e6} ${m}`, "log@web"],
  "Unix milliseconds": [MILLIS, (t, m) => `${t.time / 1e3} ${m}`, "log@web"],
  "Unix nanoseconds": [MICROS, (t, m) => `${t.time}000 ${m}`, "log@web"],
  "docker compose": [MILLIS, (t, m) => `db-1   | ${log4j(t, m)}`, "main@db-1"],
  "docker compose with timestamps": [MICROS, (t, m) => `db-1   | ${t.utc} ${m}`, "log@db-1"],
  "docker logs with timestamps": [MICROS, (t, m) => `${t.utc} ${log4j(t, m)}`, "main@web"],
  kubectl: [MICROS, (t, m) => `[pod/db-0/main] ${json({ time: t.rfc, msg: m })}`, "main@db-0"],
  CRI: [MICROS, (t, m) => `${t.utc} stdout F ${log4j(t, m)}`, "main@web"],
  "Docker's json-file": [MICROS, (t, m) => json({ log: `${m}\n`, stream: "stderr", time: t.utc }), "log@web"],
};
