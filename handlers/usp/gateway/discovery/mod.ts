import { Backoff } from "../../../../lib/process/backoff.ts";
import { messageOf } from "../../../../lib/process/errors.ts";
import { Changes, delay } from "../../../../lib/process/wait.ts";
import type { DiscoveryConfig } from "../../settings.ts";
import type { ObjectDeclaration, Parameter } from "../../engine/model/declaration.ts";
import { splitList } from "../../engine/model/values.ts";
import type { Cellular } from "../../needs.ts";
import type { Condition, Context, Facet } from "../facet.ts";
import { advertsOf } from "./adverts.ts";
import type { Avahi } from "./avahi.ts";
import { IDENTITY } from "./dhcp_options.ts";
import { Follower } from "./follower.ts";
import { type Lan, lansAmong, missingAmong } from "./lans.ts";
import { type Sighting, type Survey, survey } from "./survey.ts";

/** In the units of `Network`: between looks at the interfaces, and between surveys. */
const [LOOK, SURVEY] = [5, 300];
/** Each keeps an instance number for ever, so strangers can't be given one by their own names. */
const MAX_SIGHTINGS = 32;
const MAX_SUBTYPES = 8;
const NO_INTERFACE = "there is no such interface";
const GATEWAY = [
  "ManagementProtocol",
  "EndpointID",
  "ManufacturerOUI",
  "ProductClass",
  "SerialNumber",
];

/** Discovery and advertisement (TR-369 §3), on the local networks that the config names. */
export class DiscoveryFacet implements Facet {
  readonly objects: ObjectDeclaration[];
  /** Notified when the networks, Avahi or what is to be advertised may have changed. */
  readonly #changes = new Changes();
  readonly #follower: Follower;
  #lans: Lan[] = [];
  #surveys: Survey[] = [];
  #avahi: Avahi | undefined;
  /** Why there is no Avahi. */
  #complaint = "";
  /** By interface: why its last survey failed. */
  readonly #failures = new Map<string, string>();
  #missing: string[] = [];

  constructor(
    private readonly context: Context,
    private readonly config: DiscoveryConfig,
    facets: readonly Facet[],
    private readonly cellular: Cellular | undefined,
  ) {
    this.#follower = new Follower(context, facets);
    const onChange = () => this.#changes.notify();
    const watch = (changed: () => void) => this.#changes.watch(changed);
    const ofGateway = (name: string): [string, Parameter] => [name, {
      type: "string",
      get: () =>
        this.#surveys.find(({ gateway }) => gateway.ManagementProtocol)?.gateway[name] ?? "",
    }];
    const sightings: ObjectDeclaration<[number, Sighting]> = {
      path: "Device.LocalAgent.X_PHG_DiscoveredController.{i}.",
      table: {
        alias: false,
        rows: () =>
          this.#surveys.flatMap((each) => each.sightings).slice(0, MAX_SIGHTINGS).entries(),
        keyOf: ([place]) => String(place),
      },
      parameters: {
        EndpointID: { type: "string", get: ({ row }) => row[1].endpointId },
        URL: { type: "string", get: ({ row }) => row[1].url },
        Source: { type: "string", get: ({ row }) => row[1].source },
      },
      watch,
    };
    this.objects = [sightings as ObjectDeclaration];
    if (config.dhcp) {
      const parameters = Object.fromEntries(GATEWAY.map(ofGateway));
      this.objects.push({ path: "Device.GatewayInfo.", parameters, watch });
    }
    if (!config.mdns) return;
    const advertised: string[] = config.advertise;
    this.objects.push({ path: "Device.DeviceInfo.", onChange }, {
      path: "Device.LocalAgent.",
      onChange,
    }, {
      path: "Device.LocalAgent.MTP.{i}.",
      parameters: {
        EnableMDNS: {
          type: "boolean",
          writable: true,
          seed: ({ key = "" }) => advertised.some((name) => key.startsWith(name.toLowerCase())),
        },
      },
      onChange,
    });
  }

  async run(signal: AbortSignal): Promise<void> {
    const { reach, network } = this.context;
    // A Set must not begin inside the commit that has caused this notice.
    const redirect = () => signal.aborted || this.#follower.redirect();
    const unwatch = reach.watch(() => queueMicrotask(redirect));
    this.#look();
    const timer = setInterval(() => this.#look(), LOOK * network.unitMs);
    await Promise.all([this.#keepSurveying(signal), this.config.mdns && this.#keepAvahi(signal)])
      .catch((error) => signal.aborted || Promise.reject(error))
      .finally(() => (unwatch(), clearInterval(timer)));
  }

  conditions(isRunning: boolean): Condition[] {
    const { interfaces, mdns } = this.config;
    const lans = lansAmong(interfaces, this.cellular);
    const missing = missingAmong(interfaces, lans);
    const conditions = interfaces.map((name): Condition => ({
      name: `discovery on ${name}`,
      state: lans.some((lan) => lan.name === name) ? "on" : "off, with no address to use",
      lastError: missing.includes(name) ? NO_INTERFACE : this.#failures.get(name) ?? null,
      fix: "Compare usp.discovery.interfaces with what `ip address` lists.",
    }));
    return !mdns || !isRunning ? conditions : [...conditions, {
      name: "mDNS",
      state: this.#avahi ? "on" : "off",
      lastError: !this.#avahi && this.#complaint || null,
      fix: "Install and start avahi-daemon, or turn usp.discovery.mdns off.",
    }];
  }

  #look(): void {
    const lans = lansAmong(this.config.interfaces, this.cellular);
    const missing = missingAmong(this.config.interfaces, lans);
    for (const name of missing.filter((name) => !this.#missing.includes(name))) {
      this.context.log.warn(`no discovery on ${name}: ${NO_INTERFACE}`);
    }
    this.#missing = missing;
    if (JSON.stringify(lans) !== JSON.stringify(this.#lans)) this.#lans = lans;
    this.#changes.notify();
  }

  async #keepSurveying(signal: AbortSignal): Promise<never> {
    const { endpoint, network, log } = this.context;
    const [info] = endpoint().instances("Device.DeviceInfo.");
    const identity = this.config.dhcp ? IDENTITY.map((name) => info?.get(name) ?? "") : undefined;
    for (;;) {
      const [lans, avahi] = [this.#lans, this.#avahi];
      const means = { identity, avahi, sought: this.#follower.sought, signal };
      const results = await Promise.allSettled(lans.map((lan) => survey(lan, means)));
      signal.throwIfAborted();
      this.#failures.clear();
      this.#surveys = results.flatMap((result, index) => {
        if (result.status === "fulfilled") return result.value;
        this.#failures.set((lans[index] as Lan).name, messageOf(result.reason));
        log.warn(`discovery has failed: ${messageOf(result.reason)}`);
        return [];
      });
      this.#changes.notify();
      this.#follower.take(this.#surveys);
      const isNew = () => this.#lans !== lans || this.#avahi !== avahi;
      await this.#changes.until(isNew, { ms: SURVEY * network.unitMs, signal });
    }
  }

  async #keepAvahi(signal: AbortSignal): Promise<never> {
    const { network: { unitMs }, log } = this.context;
    const { Avahi } = await import("./avahi.ts");
    const backoff = new Backoff(unitMs, 60 * unitMs);
    for (;;) {
      const began = performance.now();
      try {
        using avahi = new Avahi(signal);
        await avahi.open();
        avahi.changes.watch(() => this.#changes.notify());
        await this.#advertise(this.#avahi = avahi, signal);
      } catch (error) {
        signal.throwIfAborted();
        if (performance.now() - began > 60 * unitMs) [this.#complaint] = ["", backoff.reset()];
        if (this.#complaint !== messageOf(error)) log.warn(`no mDNS: ${messageOf(error)}`);
        this.#complaint = messageOf(error);
      }
      this.#avahi = undefined;
      await delay(backoff.next(), signal);
    }
  }

  async #advertise(avahi: Avahi, signal: AbortSignal): Promise<never> {
    const wanted = (): Parameters<Avahi["advertise"]> => [
      advertsOf(this.context),
      splitList(this.context.endpoint().valueAt("Device.LocalAgent.AdvertisedDeviceSubtypes"))
        .slice(0, MAX_SUBTYPES),
      this.#lans.map(({ name }) => name),
    ];
    while (!avahi.failure) {
      const adverts = wanted();
      await avahi.advertise(...adverts);
      const isOutdated = () => JSON.stringify(wanted()) !== JSON.stringify(adverts);
      await this.#changes.until(() => !!avahi.failure || isOutdated(), { signal });
    }
    throw avahi.failure;
  }
}
