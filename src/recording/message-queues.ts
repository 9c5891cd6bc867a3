/**
 * Turns the calls on System V and POSIX message queues into transfers. A queue is matched as a datagram socket that all
 * of its users share. The type of a System V message counts as part of its payload.
 */
import { crc32 } from "node:zlib";
import type { Channel, Transfer } from "../causality/model.js";
import { memo } from "../support/collections.js";
import { bySyscall, writtenAt, type Call } from "./calls.js";
import type { EventCursor } from "./events.js";
import type { WakeLog } from "./wake-log.js";

const MESSAGE_TYPE_SIZE = 8;
const QUEUE_CALLS = bySyscall({
  msgsnd: { isPosix: false, isSend: true },
  msgrcv: { isPosix: false, isSend: false },
  mq_timedsend: { isPosix: true, isSend: true },
  mq_timedreceive: { isPosix: true, isSend: false },
});

export class MessageQueues {
  readonly channels = new Map<string, Channel>();

  constructor(private readonly wakes: WakeLog) {}

  /** `logged` is the exit of a call that has succeeded. */
  transferOf(logged: EventCursor, call: Call): Transfer | undefined {
    const form = QUEUE_CALLS(call.number);
    if (!form) return undefined;
    const { isPosix, isSend } = form;
    const [id = 0, buffer, size = 0, priority] = call.arguments;
    const channel = isPosix ? this.posixQueue(id) : this.queue(`msg:${this.wakes.ipcNamespace}:${id}`, -1 - id);
    if (!channel) return undefined;
    const span = call.exit - call.event;
    if (isSend) {
      if (isPosix && priority !== 0) channel.overtakes = true;
      return { flow: "send", event: call.event, span, channel, length: size, hash: call.inputHash, partial: false };
    }
    const length = call.result;
    const hash = crc32(logged.bytes(writtenAt(logged, buffer), length + (isPosix ? 0 : MESSAGE_TYPE_SIZE)));
    return { flow: "receive", event: call.exit, span, channel, length, hash, partial: !isPosix && length === size };
  }

  /** An older log does not say which it is. */
  private posixQueue(fd: number): Channel | undefined {
    const { inode, device } = this.wakes.descriptors.at(fd).file.facts;
    return inode === undefined ? undefined : this.queue(`mq:${inode}`, Number(inode), device);
  }

  private queue(path: string, inode: number, device?: number): Channel {
    return memo(this.channels, path, () => {
      const address = { kind: "unix", path } as const;
      return { type: "datagram", inode, device, local: address, peer: address, reachableAfter: -Infinity };
    });
  }
}
