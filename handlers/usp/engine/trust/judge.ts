/** TR-369 §8.8.3: whether a certificate is good for a controller, and what roles come with it. */
import type { Certificate } from "../../../../lib/net/certificate.ts";
import { verifyChain } from "../../../../lib/net/chain.ts";
import { revocationMark } from "../../../../lib/net/revocation.ts";
import { messageOf } from "../../../../lib/process/errors.ts";
import type { Controller } from "../access/controllers.ts";
import type { EndToEndParts } from "../end_to_end.ts";
import type { Value } from "../model/declaration.ts";
import type { ObjectInstance } from "../model/instance.ts";
import type { TrustOptions } from "../options.ts";
import { certificatesOf, type Chain, isSame, names } from "./certificates.ts";
import { addRow, certificateValues, pathsOf, TRUST } from "./rows.ts";

/** Anyone can be a stranger, so they get only a few of the table's rows. */
const MAX_UNTRUSTED = 8;

export type Verdict =
  /** `anchor` is the row of the certificate that vouches for it. */
  | { kind: "trusted"; anchor: ObjectInstance; roles: ObjectInstance[] }
  | { kind: "firstUse" }
  | { kind: "revoked" | "refused"; reason: string };

const refused = (reason: string): Verdict => ({ kind: "refused", reason });
const isEnabled = (row: ObjectInstance) => row.get("Enable") === "true";

export class Judge {
  readonly #revoked: Set<string>;
  readonly #parsed = new WeakMap<ObjectInstance, Certificate>();

  constructor(private readonly options: TrustOptions, private readonly parts: () => EndToEndParts) {
    this.#revoked = new Set(options.revoked);
  }

  /** The enabled certificates of a controller's `Credential`. */
  credentialsOf({ row }: Controller): Certificate[] {
    return row.follow("Credential").filter(isEnabled).map((each) => this.#certificateIn(each));
  }

  /** It changes nothing. `controller` is undefined for a stranger. */
  verdictOn(chain: Chain, endpointId: string, controller: Controller | undefined): Verdict {
    const [leaf] = chain;
    if (!names(leaf, endpointId)) return refused("its certificate lacks its endpoint id");
    const trust = this.#trust;
    const credentials = trust.rows("Credential").filter(isEnabled);
    const [banned] = trust.follow("BannedRole");
    const isBanning = (row: ObjectInstance) => !!banned && row.follow("Role").includes(banned);
    const banning = credentials.filter(isBanning).flatMap((row) => row.follow("Credential"))
      .map((row) => revocationMark(this.#certificateIn(row)));
    const isRevoked = (certificate: Certificate) =>
      this.#revoked.has(revocationMark(certificate)) ||
      banning.includes(revocationMark(certificate));

    // A controller of the config file, or one that has credentials, is known by those alone.
    const own = controller?.row.follow("Credential") ?? [];
    const isBound = own.length > 0 || controller?.row.isAdded === false;
    const anchors = (isBound ? own : credentials.flatMap((row) => row.follow("Credential")))
      .filter(isEnabled);
    let path = this.#pathTo(anchors.map((row) => this.#certificateIn(row)), chain);
    const isFirstUse = path instanceof Error && !controller && trust.get("TOFUAllowed") === "true";
    if (isFirstUse) path = this.#pathTo([leaf], chain);
    if (path instanceof Error) return refused(path.message);
    if (path.some(isRevoked)) return { kind: "revoked", reason: "its certificate is revoked" };
    if (isFirstUse) return { kind: "firstUse" };

    const root = path.at(-1) as Certificate;
    const anchor = anchors.find((row) => isSame(this.#certificateIn(row), root)) as ObjectInstance;
    // R-SEC.25: the path ends at the first CA that we know.
    const credential = credentials.find((row) => row.follow("Credential").includes(anchor));
    return { kind: "trusted", anchor, roles: credential?.follow("Role") ?? [] };
  }

  /** §8.9.3: gives a stranger a row, and binds its id to what vouched for it. Throws if it can't. */
  enrol(endpointId: string, [leaf]: Chain, verdict: Verdict): void {
    const { model, controllers, log } = this.parts();
    const roles = verdict.kind === "trusted" ? verdict.roles : [];
    const untrusted = pathsOf(this.#trust.follow("UntrustedRole"));
    const isUntrusted = ({ row }: Controller) =>
      row.isAdded && !row.get("InheritedRole") && row.get("AssignedRole") === untrusted.join();
    if (!roles.length && controllers.all().filter(isUntrusted).length >= MAX_UNTRUSTED) {
      throw new Error(`there are ${MAX_UNTRUSTED} untrusted controllers already`);
    }
    model.edit((transaction) => {
      // R-SEC.8
      const credential = verdict.kind === "trusted"
        ? verdict.anchor
        : addRow(model, transaction, "Certificate", {
          ...certificateValues(leaf),
          IsFirstUse: true,
        });
      addRow(model, transaction, "Controller", {
        Enable: true,
        EndpointID: endpointId,
        Credential: pathsOf([credential]),
        InheritedRole: pathsOf(roles),
        AssignedRole: roles.length ? [] : untrusted,
        OnBoardingComplete: true,
      });
    });
    log.info(`${endpointId} is a new controller${roles.length ? "" : ", and untrusted"}`);
  }

  /** Writes what a verdict means for the roles of a controller that the config file doesn't name. */
  apply(verdict: Verdict, { row }: Controller): void {
    if (!row.isAdded) return;
    const assign = (values: Record<string, Value>) =>
      this.parts().model.edit((transaction) => transaction.assign(row, values));
    if (verdict.kind === "revoked") {
      assign({ InheritedRole: "", AssignedRole: this.#trust.get("BannedRole") });
    } else if (verdict.kind === "trusted") {
      // Figure 23: one that is left without a role is untrusted.
      const fallback = verdict.roles.length ? "" : this.#trust.get("UntrustedRole");
      const AssignedRole = row.get("AssignedRole") || fallback;
      assign({ InheritedRole: pathsOf(verdict.roles), AssignedRole });
    }
  }

  get #trust(): ObjectInstance {
    return this.parts().model.instances(TRUST)[0] as ObjectInstance;
  }

  #certificateIn(row: ObjectInstance): Certificate {
    const certificate = this.#parsed.get(row) ?? certificatesOf(row.get("Pem"))[0] as Certificate;
    this.#parsed.set(row, certificate);
    return certificate;
  }

  #pathTo(roots: Certificate[], chain: Chain): Certificate[] | Error {
    // R-SEC.19: without the time, any moment will do at which the whole chain had been issued.
    const now = this.options.isClockSet()
      ? this.parts().clock.now()
      : Math.max(...chain.map(({ x509 }) => Date.parse(x509.validFrom)));
    const derOf = ({ der }: Certificate) => der;
    try {
      return verifyChain(chain.map(derOf), roots.map(derOf), { now: new Date(now) });
    } catch (error) {
      return new Error(messageOf(error));
    }
  }
}
