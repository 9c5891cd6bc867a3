/** Daemons in C, each with its own client. All keep to loopback, and look up no name. */
import { randomBytes } from "node:crypto";
import { mkdirSync, readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { freePorts, write } from "../helpers/friday";
import {
  GROUP,
  IS_ROOT,
  USER,
  exchange,
  expectServesAb,
  giveToUser,
  page,
  range,
  roundsInSystems,
  scene,
  startOrigin,
} from "../helpers/servers";

const rounds = roundsInSystems(2);

scene(
  "unbound with two threads, answering from a local zone",
  async (stage) => {
    const port = await freePorts(1);
    const configuration = write(
      stage.folder,
      "unbound.conf",
      `server:
        interface: 127.0.0.1@${port}
        num-threads: 2
        username: "${IS_ROOT ? USER : ""}"
        chroot: ""
        directory: "${stage.folder}"
        pidfile: ""
        use-syslog: no
        module-config: "iterator"
        local-zone: "." static
        ${range(10)
          .map((i) => `local-data: "host${i}.test. A 127.0.1.${i}"`)
          .join("\n")}\n`,
    );
    giveToUser(stage.folder);
    const server = await stage.serve("unbound", port, ["unbound", "-d", "-c", configuration]);
    for (const transport of ["+notcp", "+tcp"]) {
      const dig = ["dig", "-r", "-b", "127.0.0.1", "@127.0.0.1", "-p", port, "+short", "+timeout=60", transport];
      const answers = await stage.run("dig", [...dig, ...range(10).map((i) => `host${i}.test`)]);
      expect(answers).toBe(
        range(10)
          .map((i) => `127.0.1.${i}\n`)
          .join(""),
      );
    }
    await stage.stopCleanly(server);
  },
  { rounds, atLeast: { threads: 2, messages: 40 } },
);

scene(
  "OpenLDAP on LMDB, with concurrent writers",
  async (stage) => {
    const port = await freePorts(1);
    const url = `ldap://127.0.0.1:${port}`;
    const configuration = write(
      stage.folder,
      "slapd.conf",
      [
        "include /etc/ldap/schema/core.schema",
        "modulepath /usr/lib/ldap",
        "moduleload back_mdb",
        "database mdb",
        "suffix o=test",
        "rootdn cn=admin,o=test",
        "rootpw secret",
        `directory ${stage.folder}\n`,
      ].join("\n"),
    );
    const server = await stage.serve("slapd", port, ["slapd", "-d", 0, "-f", configuration, "-h", url]);
    const login = ["-x", "-H", url, "-D", "cn=admin,o=test", "-w", "secret"];
    const add = (file, entries) =>
      stage.run("ldapadd", ["ldapadd", ...login, "-f", write(stage.folder, file, entries)]);
    await add("top.ldif", "dn: o=test\nobjectClass: organization\n");
    const people = (team) => range(20).map((i) => `dn: cn=${team}${i},o=test\nobjectClass: person\nsn: ${i}\n\n`);
    await Promise.all(["a", "b"].map((team) => add(`${team}.ldif`, people(team).join(""))));
    const found = await stage.run("ldapsearch", ["ldapsearch", ...login, "-LLL", "-b", "o=test", "(sn=19)", "dn"]);
    expect(found.trim().split("\n\n").sort()).toEqual(["dn: cn=a19,o=test", "dn: cn=b19,o=test"]);
    await stage.stopCleanly(server);
  },
  { rounds, atLeast: { threads: 3, messages: 80 } },
);

scene(
  "Dovecot, storing and fetching mail over IMAP",
  async (stage) => {
    const port = await freePorts(1);
    const unconfined = "service anvil {\nchroot =\n}\nservice imap-login {\nchroot =\n}";
    const configuration = write(
      stage.folder,
      "dovecot.conf",
      `base_dir = ${stage.folder}/run
      state_dir = ${stage.folder}/state
      log_path = ${stage.folder}/dovecot.log
      protocols = imap
      listen = 127.0.0.1
      ssl = no
      mail_location = maildir:~/mail
      first_valid_uid = 1
      ${IS_ROOT ? "" : `default_login_user = ${USER}\ndefault_internal_user = ${USER}\ndefault_internal_group = ${GROUP}`}
      ${IS_ROOT ? "" : unconfined}
      passdb {
        driver = static
        args = password=secret
      }
      userdb {
        driver = static
        args = uid=${USER} gid=${GROUP} home=${stage.folder}/home
      }
      service imap-login {
        inet_listener imap {
          port = ${port}
        }
      }\n`,
    );
    giveToUser(stage.folder);
    const server = await stage.serve("dovecot", port, ["dovecot", "-F", "-c", configuration]);
    const session = (commands) =>
      exchange(port, ["login reader secret", ...commands, "logout"].map((each) => `a ${each}\r\n`).join(""), /Logout/);
    const mails = range(10).map((i) => `Subject: number ${i}\r\n\r\nbody ${i}\r\n`);
    await session(mails.map((mail) => `append inbox {${mail.length}+}\r\n${mail}`));
    const answer = await session(["select inbox", 'search subject "number 7"', "fetch 8 body[text]"]);
    expect(answer).toMatch(/\* 10 EXISTS[^]*\* SEARCH 8\r\n[^]*body 7\r\n/);
    await stage.stopCleanly(server);
    expect(readFileSync(join(stage.folder, "dovecot.log"), "utf8")).not.toMatch(/Error|Fatal|Panic/);
  },
  { rounds, atLeast: { nodes: 8, messages: 20 } },
);

scene(
  "an rsync daemon, taking a folder and then a change to it",
  async (stage) => {
    const port = await freePorts(1);
    const [source, copy] = ["source", "copy"].map((name) => join(stage.folder, name));
    for (const folder of [source, copy]) mkdirSync(folder);
    const contents = range(10).map(() => randomBytes(20000).toString("hex"));
    for (const [i, text] of contents.entries()) write(source, `${i}`, text);
    const configuration = write(
      stage.folder,
      "rsyncd.conf",
      `use chroot = ${IS_ROOT}\nreverse lookup = no\nlog file = ${stage.folder}/log\n[copy]\npath = ${copy}\nread only = no\n`,
    );
    giveToUser(stage.folder);
    // With a socket as its input, it would think that inetd had started it.
    const daemon = `exec rsync --daemon --no-detach --address=127.0.0.1 --port=${port} --config="$0" </dev/null`;
    const server = await stage.serve("rsyncd", port, ["sh", "-c", daemon, configuration]);
    const send = () => stage.run("rsync", ["rsync", "-rz", "--stats", `${source}/`, `rsync://127.0.0.1:${port}/copy`]);
    await send();
    write(source, "3", (contents[3] += "more"));
    expect(await send()).toMatch(/Matched data: [1-9]/);
    expect(readdirSync(copy).map((name) => readFileSync(join(copy, name), "utf8"))).toEqual(contents);
    await stage.stop(server);
  },
  { rounds, atLeast: { nodes: 7, messages: 20 } },
);

scene(
  "Squid, caching in front of a web server",
  async (stage) => {
    const port = await freePorts(1);
    const origin = await startOrigin("from the origin\n");
    const configuration = write(
      stage.folder,
      "squid.conf",
      `http_port 127.0.0.1:${port} accel
      cache_peer 127.0.0.1 parent ${origin.port} 0 no-query no-digest no-netdb-exchange originserver
      never_direct allow all
      http_access allow all
      visible_hostname localhost
      dns_nameservers 127.0.0.1
      udp_incoming_address 127.0.0.1
      pinger_enable off
      cache_effective_user ${USER}
      cache_mem 8 MB
      pid_filename none
      access_log daemon:${stage.folder}/access.log
      cache_log ${stage.folder}/cache.log
      shutdown_lifetime 0 seconds\n`,
    );
    giveToUser(stage.folder);
    // The name keeps its shared memory apart from that of any other Squid.
    const server = await stage.serve("squid", port, [
      "squid",
      "--foreground",
      "-n",
      `test${port}`,
      "-f",
      configuration,
    ]);
    expect(await page(port, "/")).toBe(origin.text);
    await expectServesAb(stage, port, "/", origin.text.length);
    expect(origin.requests).toBe(1);
    await stage.stopCleanly(server);
  },
  { rounds, atLeast: { nodes: 4, messages: 400 } },
);

scene(
  "Varnish, which compiles its configuration, caching in front of a web server",
  async (stage) => {
    const port = await freePorts(1);
    const origin = await startOrigin("from the origin\n");
    giveToUser(stage.folder);
    const server = stage.start("varnish", [
      "varnishd",
      "-F",
      ...["-n", join(stage.folder, "work"), "-a", `127.0.0.1:${port}`, "-b", `127.0.0.1:${origin.port}`],
      ...["-T", "127.0.0.1:0", "-s", "malloc,16m", "-p", "thread_pool_min=10", "-p", "vsl_space=1m"],
    ]);
    await stage.ready(server, (said) => said.includes("Child starts"));
    expect(await page(port, "/")).toBe(origin.text);
    await expectServesAb(stage, port, "/", origin.text.length);
    expect(origin.requests).toBe(1);
    await stage.stop(server);
    expect(server.result.stderr).toMatch(/Child \(\d+\) ended/);
  },
  { rounds, atLeast: { nodes: 5, threads: 20, messages: 400 } },
);
