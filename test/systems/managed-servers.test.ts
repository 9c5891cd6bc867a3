/** Servers in PHP, Lua, Go and Erlang. All keep to loopback, and look up no name. */
import { mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { freePorts, write } from "../helpers/friday";
import { GROUP, USER, asUser, giveToUser, output, range, roundsInSystems, scene } from "../helpers/servers";

const rounds = roundsInSystems(2);

scene(
  "PHP-FPM with three workers that share compiled code",
  async (stage) => {
    const port = await freePorts(1);
    const script = write(
      stage.folder,
      "sum.php",
      '<?php echo array_sum(range(1, $_GET["n"])), " ", opcache_is_script_cached(__FILE__) ? "cached" : "not cached";',
    );
    const configuration = write(
      stage.folder,
      "fpm.conf",
      `[global]
      error_log = ${stage.folder}/log\n[pool]
      listen = 127.0.0.1:${port}
      user = ${USER}
      group = ${GROUP}
      pm = static
      pm.max_children = 3
      pm.max_requests = 5\n`,
    );
    giveToUser(stage.folder);
    const program = readdirSync("/usr/sbin").find((name) => name.startsWith("php-fpm"));
    const php = [program, "--nodaemonize", "-y", configuration, "-d", "opcache.file_update_protection=0"];
    const server = await stage.serve("php", port, php);
    const ask = async (n) => {
      const env = { REQUEST_METHOD: "GET", SCRIPT_FILENAME: script, QUERY_STRING: `n=${n}` };
      const answer = await output(["cgi-fcgi", "-bind", "-connect", `127.0.0.1:${port}`], { env });
      expect(answer.split("\r\n\r\n")[1]).toBe(`${(n * (n + 1)) / 2} cached`);
    };
    await ask(1);
    await Promise.all(range(20).map((i) => ask(1000 * (i + 1))));
    await stage.stopCleanly(server);
  },
  { rounds, atLeast: { nodes: 6 } },
);

scene(
  "Prosody, passing XMPP messages",
  async (stage) => {
    const port = await freePorts(1);
    for (const name of ["data", "certs"]) mkdirSync(join(stage.folder, name));
    const configuration = write(
      stage.folder,
      "prosody.cfg.lua",
      `data_path = "${stage.folder}/data"
      log = { info = "*console" }
      interfaces = { "127.0.0.1" }
      c2s_ports = { ${port} }
      c2s_require_encryption = false
      modules_enabled = { "saslauth", "roster", "ping" }
      modules_disabled = { "s2s", "s2s_auth_certs" }
      VirtualHost "localhost"
      authentication = "anonymous"\n`,
    );
    giveToUser(stage.folder);
    const server = await stage.serve("prosody", port, asUser(["prosody", "-F", "--config", configuration]));
    const client = `
import re, socket, sys
def log_in():
    link = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
    stream = "<stream:stream to='localhost' version='1.0' xmlns='jabber:client' xmlns:stream='http://etherx.jabber.org/streams'>"
    ask(link, stream, "</stream:features>")
    ask(link, "<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='ANONYMOUS'>=</auth>", "<success")
    ask(link, stream, "</stream:features>")
    return link, ask(link, "<iq type='set' id='1'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>", "<jid>(.*)</jid>")[1]
def ask(link, request, pattern):
    link.sendall(request.encode())
    answer = ""
    while not re.search(pattern, answer):
        answer += (link.recv(4096) or sys.exit(answer)).decode()
    return re.search(pattern, answer)
(sender, _), (receiver, address) = log_in(), log_in()
for i in range(20):
    sender.sendall(f"<message to='{address}'><body>{i}</body></message>".encode())
    print(ask(receiver, "", "<body>(.*)</body>")[1])`;
    expect(await stage.run("client", ["/usr/bin/python3", "-c", client, port])).toBe(`${range(20).join("\n")}\n`);
    await stage.stopCleanly(server);
  },
  { rounds, atLeast: { messages: 50 } },
);

scene(
  "InfluxDB, storing and summing points",
  async (stage) => {
    const port = await freePorts(2);
    const configuration = write(
      stage.folder,
      "influxdb.conf",
      `reporting-enabled = false
      reporting-disabled = true
      bind-address = "127.0.0.1:${port + 1}"
      [meta]
      dir = "${stage.folder}/meta"
      [data]
      dir = "${stage.folder}/data"
      wal-dir = "${stage.folder}/wal"
      [http]
      bind-address = "127.0.0.1:${port}"\n`,
    );
    stage.env.HOME = stage.folder;
    const server = stage.start("influxd", ["influxd", "-config", configuration]);
    await stage.ready(server, (said) => said.includes("Listening for signals"));
    const influx = (...flags) => stage.run("influx", ["influx", "-host", "127.0.0.1", "-port", port, ...flags]);
    const points = range(1000).map((i) => `load,host=h${i % 10} value=${i} ${i + 1}\n`);
    const header = "# DDL\nCREATE DATABASE test\n# DML\n# CONTEXT-DATABASE: test\n";
    await influx("-import", "-path", write(stage.folder, "points", header + points.join("")));
    const answer = await influx("-database", "test", "-format", "csv", "-execute", "select sum(value) from load");
    expect(answer).toBe("name,time,sum\nload,0,499500\n");
    await stage.stopCleanly(server);
  },
  { rounds, atLeast: { threads: 4, messages: 8 } },
);

const AMQP_CLIENT = `
import pika, sys
channel = pika.BlockingConnection(pika.ConnectionParameters("127.0.0.1", sys.argv[1], socket_timeout=90, stack_timeout=90)).channel()
channel.queue_declare("work", durable=True)
channel.confirm_delivery()
for i in range(20):
    channel.basic_publish("", "work", str(i), pika.BasicProperties(delivery_mode=2))
for i in range(20):
    print(channel.basic_get("work", auto_ack=True)[2].decode())
channel.connection.close()`;

scene(
  "RabbitMQ, with a durable queue",
  async (stage) => {
    const port = await freePorts(3);
    const loopback = "-kernel inet_dist_use_interface {127,0,0,1}";
    Object.assign(stage.env, {
      HOME: stage.folder,
      ERL_EPMD_ADDRESS: "127.0.0.1",
      ERL_EPMD_PORT: `${port + 1}`,
      ERL_INETRC: write(stage.folder, "inetrc", '{lookup, [file]}.\n{host, {127,0,0,1}, ["localhost"]}.\n'),
      RABBITMQ_CONF_ENV_FILE: write(stage.folder, "rabbitmq-env.conf", ""),
      RABBITMQ_CONFIG_FILE: write(stage.folder, "rabbitmq.conf", `listeners.tcp.1 = 127.0.0.1:${port}\n`),
      RABBITMQ_ENABLED_PLUGINS_FILE: write(stage.folder, "plugins", "[].\n"),
      RABBITMQ_NODENAME: "rabbit@localhost",
      RABBITMQ_DIST_PORT: `${port + 2}`,
      RABBITMQ_MNESIA_BASE: join(stage.folder, "data"),
      RABBITMQ_LOG_BASE: stage.folder,
      RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: `+S 2:2 +sbwt none +sbwtdcpu none +sbwtdio none ${loopback}`,
    });
    // RabbitMQ would start a port mapper that outlives it.
    const mapper = await stage.serve("epmd", port + 1, ["epmd"]);
    const server = stage.start("rabbit", ["/usr/lib/rabbitmq/bin/rabbitmq-server"]);
    // Its start takes far more processor time than that of any other server here.
    await stage.ready(server, (said) => said.includes("completed with 0 plugins"), 400);
    expect(await stage.run("client", ["/usr/bin/python3", "-c", AMQP_CLIENT, port])).toBe(`${range(20).join("\n")}\n`);
    await stage.stopCleanly(server);
    await stage.stop(mapper);
  },
  { rounds, atLeast: { nodes: 5, threads: 10, messages: 80 } },
);
