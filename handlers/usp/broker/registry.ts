/** Register and Deregister (TR-369 §7.5.5, §7.5.6). They change `service.registered`. */
import { printable } from "../../../lib/process/log.ts";
import { bounded } from "../engine/messages/context.ts";
import type { ObjectType } from "../engine/model/supported.ts";
import { CODES, failureOf, UspError } from "../engine/wire/errors.ts";
import { MAX_PATHS } from "../engine/wire/limits.ts";
import type { Body, Deregister, Register } from "../engine/wire/types.ts";
import { checkFree } from "./paths.ts";
import type { Service } from "./service.ts";

/** `others` is what the other services have registered, and `own` the gateway's data model. */
export function register(
  { allow_partial, reg_paths }: Register,
  service: Service,
  others: readonly string[],
  own: ObjectType,
): Body {
  const paths = [...service.registered];
  service.refusal = undefined;
  const registered_path_results = bounded(reg_paths).map(({ path: requested_path }) => {
    try {
      if (paths.length >= MAX_PATHS) {
        throw new UspError("resourcesExceeded", `a service may register ${MAX_PATHS} paths`);
      }
      checkFree(requested_path, service.config.paths, [...others, ...paths], own);
      paths.push(requested_path);
      return { requested_path, oper_status: { oper_success: { registered_path: requested_path } } };
    } catch (error) {
      const oper_failure = failureOf(error);
      service.refusal = `it can't register ${
        printable(requested_path, 200)
      }: ${oper_failure.err_msg}`;
      service.log.warn(service.refusal);
      return { requested_path, oper_status: { oper_failure } };
    }
  });
  const param_errs = registered_path_results.flatMap(({ requested_path, oper_status }) =>
    oper_status.oper_failure ? { param_path: requested_path, ...oper_status.oper_failure } : []
  );
  // R-REG.1
  if (param_errs[0] && !allow_partial) return { error: { ...param_errs[0], param_errs } };
  service.registered = paths;
  return { response: { register_resp: { registered_path_results } } };
}

export function deregister(
  { paths }: Deregister,
  service: Service,
  others: readonly string[],
): Body {
  const deregistered_path_results = paths.map((requested_path) => {
    // R-DEREG.2
    const isMeant = (path: string) => !requested_path || path === requested_path;
    const deregistered_path = service.registered.filter(isMeant);
    service.registered = service.registered.filter((path) => !isMeant(path));
    if (deregistered_path.length || !requested_path) {
      return { requested_path, oper_status: { oper_success: { deregistered_path } } };
    }
    // R-DEREG.1
    const oper_failure = others.includes(requested_path)
      ? { err_code: CODES.registeredByAnother, err_msg: "another service has registered the path" }
      : { err_code: CODES.deregisterFailure, err_msg: "the path is not registered" };
    return { requested_path, oper_status: { oper_failure } };
  });
  return { response: { deregister_resp: { deregistered_path_results } } };
}
