/** Large servers and runtimes, each with a recorded client. */
import { mkdirSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import { freePorts, write } from "../helpers/friday";
import { roundsInSystems, scene } from "../helpers/servers";

scene(
  "MariaDB, with concurrent transactions on InnoDB",
  async (stage) => {
    const port = await freePorts(1);
    const data = join(stage.folder, "data");
    mkdirSync(data);
    const server = stage.start("server", [
      "mariadbd",
      "--no-defaults",
      `--datadir=${data}`,
      `--socket=${join(stage.folder, "socket")}`,
      `--user=${userInfo().username}`,
      `--port=${port}`,
      "--bind-address=127.0.0.1",
      "--skip-grant-tables",
      "--skip-name-resolve",
      "--innodb-buffer-pool-size=16M",
      "--innodb-log-file-size=8M",
    ]);
    await server.sees("ready for connections");
    const sql = (text) =>
      stage.run("client", ["mariadb", "--no-defaults", "-h", "127.0.0.1", "-P", port, "-BNe", text]);
    await sql("create database bank; create table bank.account (id int primary key, balance int) engine=InnoDB");
    await sql("insert into bank.account values (1, 0)");
    const deposit = "begin; update bank.account set balance = balance + 1; commit;";
    await Promise.all([1, 2, 3, 4].map(() => sql(deposit.repeat(25))));
    expect(await sql("select balance from bank.account")).toBe("100\n");
    await stage.stop(server);
    expect((await stage.info()).messages.matched).toBeGreaterThan(600);
  },
  { rounds: roundsInSystems(10) },
);

scene("haproxy with two threads, balancing over two Redis servers", async (stage) => {
  const port = await freePorts(3);
  const backEnds = await Promise.all(
    [port + 1, port + 2].map((each) =>
      stage.serve("redis", each, ["redis-server", "--bind", "127.0.0.1", "--port", each, "--save", ""]),
    ),
  );
  const configuration = write(
    stage.folder,
    "haproxy.cfg",
    `global
      nbthread 2
      maxconn 100
    listen redis
      bind 127.0.0.1:${port}
      balance roundrobin
      timeout connect 60s
      timeout client 60s
      timeout server 60s
      server a 127.0.0.1:${port + 1}
      server b 127.0.0.1:${port + 2}\n`,
  );
  const proxy = await stage.serve("haproxy", port, ["haproxy", "-db", "-f", configuration]);
  const answers = new Set();
  for (let i = 0; i < 4; i++)
    answers.add(await stage.run("client", ["redis-cli", "-p", port, "config", "get", "port"]));
  expect(answers).toEqual(new Set([`port\n${port + 1}\n`, `port\n${port + 2}\n`]));
  await stage.stop(proxy, ...backEnds);
  expect((await stage.info()).messages.matched).toBeGreaterThanOrEqual(16);
});

const erlang = (code) => ["erl", "-noshell", "+S", "2:2", "-eval", code];

scene("two Erlang VMs, with a process for each connection", async (stage) => {
  const port = await freePorts(1);
  const server = stage.start(
    "server",
    erlang(`
      {ok, Listener} = gen_tcp:listen(${port}, [binary, {ip, {127, 0, 0, 1}}, {packet, 2}, {active, false}, {backlog, 32}]),
      Serve = fun Serve() ->
        {ok, Socket} = gen_tcp:accept(Listener),
        spawn(Serve),
        {ok, Request} = gen_tcp:recv(Socket, 0),
        N = binary_to_term(Request),
        gen_tcp:send(Socket, term_to_binary(N * N))
      end,
      io:format("listening~n"),
      Serve(),
      receive never -> ok end.`),
  );
  await server.sees("listening");
  const client = erlang(`
    Main = self(),
    Ask = fun(N) ->
      {ok, Socket} = gen_tcp:connect({127, 0, 0, 1}, ${port}, [binary, {packet, 2}, {active, false}]),
      gen_tcp:send(Socket, term_to_binary(N)),
      {ok, Reply} = gen_tcp:recv(Socket, 0),
      Main ! binary_to_term(Reply)
    end,
    Askers = [spawn(fun() -> Ask(N) end) || N <- lists:seq(1, 10)],
    io:format("~p~n", [lists:sum([receive Square -> Square end || _ <- Askers])]),
    halt().`);
  expect(await stage.run("client", client)).toBe("385\n");
  await stage.stop(server);
  expect((await stage.info()).messages.matched).toBeGreaterThanOrEqual(20);
});
