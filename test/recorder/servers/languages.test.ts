import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { freePorts, write } from "../../helpers/friday";
import { scene } from "../../helpers/servers";

const PYTHON = "/usr/bin/python3";

const PYTHON_SERVER = `
import random, socket, ssl, sys, threading
context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
context.load_cert_chain("cert.pem", "key.pem")
def serve(connection):
    with context.wrap_socket(connection, server_side=True) as tls:
        tls.sendall(tls.recv(100).upper() + b" %d" % random.getrandbits(64))
listener = socket.create_server(("127.0.0.1", int(sys.argv[1])))
print("listening", flush=True)
while True:
    threading.Thread(target=serve, args=(listener.accept()[0],)).start()
`;

const PYTHON_CLIENT = `
import asyncio, ssl, subprocess, sys
async def ask(word):
    context = ssl.create_default_context(cafile="cert.pem")
    reader, writer = await asyncio.open_connection("127.0.0.1", sys.argv[1], ssl=context, server_hostname="localhost")
    writer.write(word)
    return (await reader.read(100)).decode()
async def main():
    print(*await asyncio.gather(ask(subprocess.check_output(["printf", "one"])), ask(b"two")))
asyncio.run(main())
`;

scene("a Python client and server, over TLS", async (stage) => {
  const port = await freePorts(1);
  const request =
    "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem";
  execFileSync("openssl", request.split(" "), { cwd: stage.folder, stdio: "pipe" });
  const server = stage.start("server", [PYTHON, "-c", PYTHON_SERVER, port]);
  await server.sees("listening");
  expect(await stage.run("client", [PYTHON, "-c", PYTHON_CLIENT, port])).toMatch(/^ONE \d+ TWO \d+\n$/);
  await stage.stop(server);
  expect((await stage.info()).messages.matched).toBeGreaterThan(8);
});

const NODE_SERVER = `require("http").createServer(async (request, response) => {
  const bytes = await require("util").promisify(require("crypto").randomBytes)(8);
  response.end(request.url + " " + bytes.toString("hex") + " " + Math.random());
}).listen(process.argv[1], "127.0.0.1")`;

const NODE_CLIENT = `Promise.all([1, 2, 3].map(async (i) => (await fetch("http://127.0.0.1:" + process.argv[1] + "/" + i)).text()))
  .then((pages) => console.log(pages.join("\\n")))`;

scene("a Node.js client and server", async (stage) => {
  const port = await freePorts(1);
  const server = await stage.serve("server", port, [process.execPath, "-e", NODE_SERVER, port]);
  expect(await stage.run("client", [process.execPath, "-e", NODE_CLIENT, port])).toMatch(
    /^(\/\d [\da-f]{16} [\d.e-]+\n){3}$/,
  );
  await stage.stop(server);
  expect((await stage.info()).messages.matched).toBeGreaterThanOrEqual(6);
});

scene("a bash pipeline", async (stage) => {
  const script =
    "seq 50000 | grep 7 | tr 7 x | sort -r | (head -3; wc -l >/dev/null); echo $(cat <(echo nested)) & wait";
  expect(await stage.run("bash", ["bash", "-c", script])).toBe(String(execFileSync("bash", ["-c", script])));
  expect((await stage.info()).nodes.map(({ command }) => command[0])).toEqual(
    expect.arrayContaining(["seq", "grep", "tr", "sort", "head", "cat"]),
  );
});

scene("pigz with four threads", async (stage) => {
  const input = write(stage.folder, "input", randomBytes(1 << 20).toString("hex"));
  await stage.run("pigz", ["pigz", "-p", 4, "-k", input]);
  expect(
    readFileSync(join(stage.folder, "input.gz")).equals(
      execFileSync("pigz", ["-p", "4", "-c", input], { maxBuffer: 1 << 24 }),
    ),
  ).toBe(true);
  expect((await stage.info()).nodes[0].threads).toBeGreaterThan(4);
});
