import { cpSync } from "node:fs";
import { expect, test } from "vitest";
import { FRIDAY, compile, expectRefusal, friday, info, printed, run, scratch } from "../../helpers/friday";

/** As root, or as root of a user namespace. */
const UNSHARE = process.getuid() === 0 ? ["unshare"] : ["unshare", "--map-root-user"];
const env = { PATH: `${process.env.PATH}:/usr/sbin:/sbin` };

test.each(["inet-stream", "inet-dgram"])(
  "nodes in separate network namespaces, recorded apart, replay as one system over %s",
  async (kind) => {
    const binary = compile("subjects/conversation.c");
    const folders = [scratch(), scratch()];
    const recorded = (i, role) =>
      `"${process.execPath}" "${FRIDAY}" record -o "${folders[i]}" --name ${role} -- "${binary}" ${kind} 10.99.0.1:7000 ${role}`;
    // The server's namespace makes the client's, and a pair of interfaces between the two.
    const script = `set -e
    mkfifo go up ready
    unshare --net sh -c 'echo >up; read -r _ <go; ip address add 10.99.0.2/24 dev far; ip link set far up; read -r _ <ready; exec ${recorded(0, "client")}' &
    read -r _ <up
    ip link add near type veth peer name far netns $!
    ip address add 10.99.0.1/24 dev near
    ip link set near up
    echo >go
    ${recorded(1, "server")} >ready
    wait $!`;
    const [command, ...flags] = UNSHARE;
    expect(await run(command, [...flags, "--net", "sh", "-c", script], { cwd: scratch(), env })).toMatchObject({
      status: 0,
      stderr: "",
    });
    cpSync(folders[0], folders[1], { recursive: true });
    expect((await info(folders[1])).messages).toMatchObject({ matched: 40, outside: 0 });
    expect(
      await printed(folders[1], "watch received { const other = 3 - __NODE__; print(@other(sent) - __NEW__) }"),
    ).toEqual(Array(40).fill("0"));
  },
);

test("on a full disk the program keeps running, the user is told, and what was logged replays", async () => {
  const small = scratch();
  const copy = scratch();
  const script = `mount -t tmpfs -o size=8m none "$0" && "$@" record -o "$0" -- sh -c 'dd if=/dev/zero of=/dev/null bs=64k count=400 status=none; /bin/echo finished'; cp -r "$0"/. "${copy}"`;
  const [command, ...flags] = UNSHARE;
  const result = await run(command, [...flags, "--mount", "sh", "-c", script, small, process.execPath, FRIDAY], {
    env,
  });
  expect(result).toMatchObject({
    stdout: "finished\n",
    stderr: expect.stringMatching(/the log could not be written: no space left on device/),
  });
  expectRefusal(await friday(["verify", copy]), 3, /\d{3} events replayed; recording cut short: .*no space left/);
});
