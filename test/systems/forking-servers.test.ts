/** Servers that fork for their clients, and that drop privileges when they start as root. */
import { mkdirSync, readFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import { freePorts, write } from "../helpers/friday";
import {
  GROUP,
  IS_ROOT,
  USER,
  expectServesAb,
  giveToUser,
  output,
  page,
  roundsInSystems,
  scene,
} from "../helpers/servers";

const rounds = roundsInSystems(10);

scene(
  "sshd, with a login by key that runs a command",
  async (stage) => {
    const port = await freePorts(1);
    const [hostKey, userKey] = ["host", "user"].map((name) => join(stage.folder, name));
    for (const key of [hostKey, userKey]) await output(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key]);
    // Root's sshd confines its unprivileged half to this folder, which only the system's service would make.
    if (IS_ROOT) mkdirSync("/run/sshd", { recursive: true, mode: 0o755 });
    const configuration = write(
      stage.folder,
      "sshd_config",
      `ListenAddress 127.0.0.1:${port}
      HostKey ${hostKey}
      AuthorizedKeysFile ${userKey}.pub
      AuthenticationMethods publickey
      StrictModes no
      PidFile none
      PermitUserRC no
      SetEnv HOME=${stage.folder}\n`,
    );
    const server = stage.start("sshd", ["/usr/sbin/sshd", "-D", "-e", "-f", configuration]);
    await stage.ready(server, (said) => said.includes("Server listening"));
    const known = write(stage.folder, "known_hosts", `[127.0.0.1]:${port} ${readFileSync(`${hostKey}.pub`, "utf8")}`);
    const options = [`UserKnownHostsFile=${known}`, "BatchMode=yes", "IdentitiesOnly=yes", "IdentityAgent=none"];
    const ssh = ["ssh", "-F", "none", ...options.flatMap((each) => ["-o", each]), "-i", userKey, "-p", port];
    const answer = await stage.run("ssh", [...ssh, "127.0.0.1", "id -un; seq 20000 | tail -n 1"]);
    expect(answer).toBe(`${userInfo().username}\n20000\n`);
    await stage.stopCleanly(server);
  },
  { rounds, atLeast: { nodes: 6, messages: 20 } },
);

scene(
  "Apache prefork with two Listen lines, under ab",
  async (stage) => {
    const port = await freePorts(2);
    const text = "from Apache\n";
    write(stage.folder, "page.txt", text);
    // With more than one port, the workers take turns to accept under a System V semaphore.
    const configuration = write(
      stage.folder,
      "httpd.conf",
      `LoadModule mpm_prefork_module /usr/lib/apache2/modules/mod_mpm_prefork.so
      LoadModule authz_core_module /usr/lib/apache2/modules/mod_authz_core.so
      Listen 127.0.0.1:${port}
      Listen 127.0.0.1:${port + 1}
      Mutex sysvsem mpm-accept
      ServerName 127.0.0.1
      DocumentRoot ${stage.folder}
      DefaultRuntimeDir ${stage.folder}
      PidFile httpd.pid
      ErrorLog errors
      User ${USER}
      Group ${GROUP}
      StartServers 4\n`,
    );
    giveToUser(stage.folder);
    // Apache signals its whole process group as it stops. NO_DETACH gives it one of its own.
    const apache = ["apache2", "-d", stage.folder, "-f", configuration, "-D", "NO_DETACH"];
    const server = await stage.serve("apache", port + 1, apache);
    await Promise.all([port, port + 1].map((each) => expectServesAb(stage, each, "/page.txt", text.length)));
    expect(await page(port, "/page.txt")).toBe(text);
    await stage.stopCleanly(server);
    expect(readFileSync(join(stage.folder, "errors"), "utf8")).not.toMatch(/:(emerg|alert|crit|error)\]|exit signal/);
  },
  { rounds, atLeast: { nodes: 7, messages: 800 } },
);
