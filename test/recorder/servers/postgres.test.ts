import { expect } from "vitest";
import { freePorts, until } from "../../helpers/friday";
import { AUDIT, pgbench, sql, startPostgres } from "../../helpers/postgres";
import { roundsInSystems, scene } from "../../helpers/servers";

scene(
  "a PostgreSQL primary and a streaming standby, under pgbench",
  async (stage) => {
    const port = await freePorts(2);
    const primary = await startPostgres(stage, "primary", port);
    const standby = await startPostgres(stage, "standby", port + 1, port);
    await standby.sees("started streaming WAL");
    const report = await stage.run("pgbench", pgbench(port, "--client=4", "--jobs=2", "--transactions=50"));
    expect(report).toContain("actually processed: 200/200");
    expect(await sql(port, AUDIT)).toBe("200|t");
    const written = await sql(port, "select pg_current_wal_flush_lsn()");
    await until(async () => (await sql(port + 1, `select pg_last_wal_replay_lsn() >= '${written}'`)) === "t");
    expect(await sql(port + 1, AUDIT)).toBe("200|t");
    await stage.stopCleanly(primary);
    await stage.stopCleanly(standby);
  },
  { rounds: roundsInSystems(10), atLeast: { nodes: 15, messages: 2800 } },
);
