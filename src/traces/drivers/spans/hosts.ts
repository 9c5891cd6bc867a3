/** Names the hosts of spans. Spans of one host are taken to be timed by one clock. */
import { groupBy, memo } from "../../../support/collections.js";
import { textOf, type Resource } from "./format.js";

/** The attributes that tell the instances of a service apart, the most readable first. */
const INSTANCE_KEYS = [
  "service.namespace",
  "k8s.pod.name",
  "host.name",
  "hostname",
  "service.instance.id",
  "container.id",
  "ip",
  "process.pid",
];

/** A process, as far as its attributes identify it. */
export interface Origin {
  service: string;
  /** Its value for each of `INSTANCE_KEYS`, or "". */
  instance: string[];
  /** The service's name, until `Origins.nameHosts` adds to it. */
  host: string;
}

const nameOf = (value: unknown): string => textOf(value).trim().normalize().replaceAll("@", "_");

export class Origins {
  private readonly known = new Map<string, Origin>();

  of({ attributes = {} }: Resource, fallback: string): Origin {
    const service = nameOf(attributes["service.name"]) || fallback;
    const instance = INSTANCE_KEYS.map((key) => nameOf(attributes[key]));
    return memo(this.known, [service, ...instance].join("@"), () => ({ service, instance, host: service }));
  }

  /**
   * Adds to a service's name each attribute in which two of its instances differ that the earlier attributes do not
   * tell apart. One that is missing makes no difference, as formats keep different attributes of the same process.
   */
  nameHosts(): void {
    for (const i of INSTANCE_KEYS.keys())
      for (const alike of groupBy(this.known.values(), ({ host }) => host).values()) {
        const described = alike.filter(({ instance }) => instance[i]);
        if (new Set(described.map(({ instance }) => instance[i])).size < 2) continue;
        for (const origin of described) origin.host += `/${origin.instance[i]}`;
      }
  }
}
