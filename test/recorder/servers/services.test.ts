import { chmodSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import { freePorts, until, write } from "../../helpers/friday";
import { exchange, scene } from "../../helpers/servers";

const range = (count) => Array.from({ length: count }, (_, i) => i);

scene("memcached with four workers, under concurrent clients", async (stage) => {
  const port = await freePorts(1);
  const server = await stage.serve("memcached", port, [
    "memcached",
    "-l",
    "127.0.0.1",
    "-p",
    port,
    "-t",
    4,
    "-u",
    "nobody",
  ]);
  await exchange(port, "set count 0 0 1\r\n0\r\n", /STORED/);
  const client = async (id) => {
    for (const i of range(25))
      await exchange(port, `set k${id} 0 0 1\r\n${i % 10}\r\nincr count 1\r\nget k${id}\r\n`, /END\r\n/);
  };
  await Promise.all(range(8).map(client));
  expect(await exchange(port, "get count\r\n", /END/)).toContain("\r\n200\r\n");
  await stage.stop(server);
  expect((await stage.info()).nodes[0].threads).toBeGreaterThan(4);
});

scene("nginx with two workers, proxying to a recorded back end", async (stage) => {
  const port = await freePorts(2);
  write(stage.folder, "page.txt", "from the back end\n");
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    .map((kind) => `${kind}_temp_path ${kind};`)
    .join(" ");
  write(
    stage.folder,
    "nginx.conf",
    `daemon off; worker_processes 2; pid nginx.pid; events { accept_mutex on; }
     http { access_log off; ${temporary} server { listen 127.0.0.1:${port}; location / { proxy_pass http://127.0.0.1:${port + 1}; } } }`,
  );
  const back = await stage.serve("back", port + 1, [
    "/usr/bin/python3",
    "-m",
    "http.server",
    "--bind",
    "127.0.0.1",
    port + 1,
  ]);
  const nginx = await stage.serve("nginx", port, [
    "nginx",
    "-p",
    stage.folder,
    "-e",
    "stderr",
    "-c",
    join(stage.folder, "nginx.conf"),
  ]);
  const pages = await Promise.all(
    range(4).map(async () =>
      Promise.all(range(3).map(async () => (await fetch(`http://127.0.0.1:${port}/page.txt`)).text())),
    ),
  );
  expect(pages.flat()).toEqual(Array(12).fill("from the back end\n"));
  await stage.stop(nginx, back);
  const { nodes, messages } = await stage.info();
  expect(nodes.map(({ name }) => name)).toEqual(["back", "nginx", "nginx/1", "nginx/2"]);
  expect(messages.matched).toBeGreaterThanOrEqual(24);
});

scene("a mosquitto broker, publisher and subscriber", async (stage) => {
  const port = await freePorts(1);
  chmodSync(
    write(
      stage.folder,
      "broker.conf",
      `listener ${port} 127.0.0.1\nallow_anonymous true\nlog_type all\nuser ${userInfo().username}\n`,
    ),
    0o644,
  );
  const broker = await stage.serve("broker", port, ["mosquitto", "-c", "broker.conf"]);
  const options = ["-h", "127.0.0.1", "-p", port, "-t", "news", "-q", 1];
  const subscriber = stage.start("subscriber", ["mosquitto_sub", ...options, "-C", 3]);
  await broker.sees("Sending SUBACK");
  await stage.run("publisher", ["mosquitto_pub", ...options, "-m", "hello", "--repeat", 3]);
  expect((await subscriber.done).stdout).toBe("hello\n".repeat(3));
  await stage.stop(broker);
  expect((await stage.info()).messages.matched).toBeGreaterThan(12);
});

scene("a nats-server cluster of two", async (stage) => {
  const port = await freePorts(4);
  const server = (i) => {
    const cluster = [
      "--cluster_name",
      "test",
      "--cluster",
      `nats://127.0.0.1:${port + 2 + i}`,
      ...(i ? ["--routes", `nats://127.0.0.1:${port + 2}`] : []),
    ];
    return stage.serve("nats", port + i, ["nats-server", "-a", "127.0.0.1", "-p", port + i, ...cluster]);
  };
  const servers = [await server(0), await server(1)];
  await servers[1].sees("Route connection created");
  let received = "";
  void exchange(port, "CONNECT {}\r\nSUB news 1\r\n", /(hello[^]*){5}/).then((text) => (received = text));
  await until(
    async () => (await exchange(port + 1, "CONNECT {}\r\nPUB news 5\r\nhello\r\nPING\r\n", /PONG/)) && received,
  );
  expect(received).toContain("MSG news 1 5\r\nhello");
  await stage.stop(...servers);
  expect((await stage.info()).messages.matched).toBeGreaterThan(4);
});
