/** PostgreSQL from Debian, which keeps its programs off the PATH. */
import { appendFileSync, cpSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { freePorts, scratch, write } from "./friday";
import { asUser, giveToUser, output } from "./servers";

const VERSIONS = "/usr/lib/postgresql";
const newest = () => String(Math.max(...readdirSync(VERSIONS).map(Number)));
const program = (name) => join(VERSIONS, newest(), "bin", name);

const SETTINGS = `
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
shared_buffers = 16MB
max_connections = 20
wal_keep_size = 64MB
`;

const connection = (port) => ["-h", "127.0.0.1", "-p", port, "-U", "postgres"];

export const pgbench = (port, ...flags) => [program("pgbench"), ...connection(port), ...flags, "postgres"];

export const sql = async (port, ...statements) =>
  (await output([program("psql"), ...connection(port), "-XAtq", ...statements.flatMap((each) => ["-c", each])])).trim();

/** The number of pgbench's transactions, and whether each changed an account, a teller and a branch alike. */
export const AUDIT = `select count(*), sum(delta) = all (values
  ((select sum(abalance) from pgbench_accounts)),
  ((select sum(tbalance) from pgbench_tellers)),
  ((select sum(bbalance) from pgbench_branches))) from pgbench_history`;

async function makeTemplate() {
  const cwd = scratch();
  giveToUser(cwd);
  const data = join(cwd, "data");
  const tool = (name, ...flags) => output(asUser([program(name), "-D", data, ...flags]), { cwd });
  await tool("initdb", "--username=postgres", "--auth=trust", "--no-locale", "--no-sync", "--wal-segsize=1");
  appendFileSync(join(data, "postgresql.conf"), SETTINGS);
  const port = await freePorts(1);
  await tool("pg_ctl", "start", "-l", "log", "-o", `-p ${port} -F -c wal_keep_size=0 -c min_wal_size=2MB`);
  try {
    await output(pgbench(port, "--initialize"));
  } finally {
    await tool("pg_ctl", "stop");
  }
  return data;
}

let template;

/** Starts a server on a fresh copy of a database with pgbench's tables. With `primaryPort` it is a standby. */
export async function startPostgres(stage, name, port, primaryPort) {
  const data = join(stage.folder, name);
  cpSync(await (template ??= makeTemplate()), data, { recursive: true });
  if (primaryPort) {
    write(data, "standby.signal", "");
    write(data, "postgresql.auto.conf", `primary_conninfo = 'host=127.0.0.1 port=${primaryPort} user=postgres'\n`);
  }
  giveToUser(stage.folder);
  await output(["chmod", "700", data]);
  const server = stage.start(name, asUser([program("postgres"), "-D", data, "-p", port]));
  return stage.ready(server, (said) => said.includes("database system is ready to accept"));
}
