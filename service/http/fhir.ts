import { FormatError } from "../../lib/process/errors.ts";
import { decodeText } from "../../lib/text/decoding.ts";
import type { Fleet } from "../fleet.ts";
import type { Outcome } from "../store/resources.ts";
import { gatewayOf } from "./oauth.ts";
import { bodyOf, type Router } from "./requests.ts";

export const FHIR_PATH = "/fhir";
const MAX_BUNDLE_BYTES = 2 * 1024 * 1024;
const headers = { "Content-Type": "application/fhir+json" };

export function transactionResponse(outcomes: Outcome[]) {
  const entry = outcomes.map(({ location, isNew }) => ({
    response: { status: isNew ? "201 Created" : "200 OK", location },
  }));
  return { resourceType: "Bundle", type: "transaction-response", ...entry.length > 0 && { entry } };
}

/** Takes readings. A gateway can only add to its own, and can read none. */
export function addFhir(router: Router, fleet: Fleet): void {
  const { store, store: { resources, readings } } = fleet;
  router.on("POST", [FHIR_PATH, `${FHIR_PATH}/`], async (context) => {
    const gateway = gatewayOf(fleet, context);
    const bytes = await bodyOf(context, MAX_BUNDLE_BYTES);
    store.hold(gateway);
    // It may have been revoked meanwhile.
    gatewayOf(fleet, context);
    try {
      const transaction = resources.read(gateway, decodeText(bytes));
      const outcomes = await store.write(() => readings.take(gateway, transaction), gateway);
      return Response.json(transactionResponse(outcomes), { headers });
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      const issue = [{ severity: "error", code: "invalid", diagnostics: error.message }];
      return Response.json({ resourceType: "OperationOutcome", issue }, { status: 400, headers });
    }
  });
}
