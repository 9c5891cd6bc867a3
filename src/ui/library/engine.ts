/** The process behind an open replay. Being apart, it leaves the signals and threads of the user's own alone. */
import { runJob } from "../../session/client.js";
import type { Job } from "../../session/api/protocol.js";

const job = JSON.parse(process.argv[2]!) as Job;
const stop = (): void => void process.kill(process.pid, "SIGTERM");
process.on("disconnect", stop);
const status = await runJob(job, {
  client: (_, emit) => {
    process.on("message", emit);
    process.send!("ready");
    return { handle: (reply) => void process.send!(reply, () => {}), close() {} };
  },
});
process.exit(status);
