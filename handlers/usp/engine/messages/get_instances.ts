/** TR-369 §7.5.2. */
import type { ObjectInstance } from "../model/instance.ts";
import { RIGHTS } from "../model/rights.ts";
import { descend, resolve } from "../paths/resolve.ts";
import { failureOf, UspError } from "../wire/errors.ts";
import type { Body, CurrInstance, GetInstances, InstancesResult } from "../wire/types.ts";
import { bounded, type Context, planOf } from "./context.ts";

export function getInstances(request: GetInstances, context: Context): Body {
  const depth = request.first_level_only ? 1 : Infinity;
  const req_path_results = bounded(request.obj_paths).map((requested_path): InstancesResult => {
    try {
      return { requested_path, curr_insts: instancesAt(requested_path, depth, context) };
    } catch (error) {
      return { requested_path, ...failureOf(error), curr_insts: [] };
    }
  });
  return { response: { get_instances_resp: { req_path_results } } };
}

function instancesAt(path: string, depth: number, context: Context): CurrInstance[] {
  const { model: { root }, inquiry } = context;
  const { type, end, member, steps, stepsToRows, isSearch } = planOf(path, context);
  if (member || !type.isTable) throw new UspError("notATable", `${path} is not a table`);
  const rows = resolve(stepsToRows, root, inquiry)
    .filter((row) => inquiry.may(RIGHTS.readInstance, row));
  // R-GIN.0: an empty answer must not give away a row above the table that may not be listed.
  const isListed = (at: ObjectInstance | undefined): boolean =>
    !at || (at.number ? inquiry.may(RIGHTS.readInstance, at) : isListed(at.parent));
  const isThere = (parent: ObjectInstance) =>
    inquiry.access.rights(type, parent) & RIGHTS.readInstance || isListed(parent);
  if (
    !isSearch && !rows.length && !(end === "table" && resolve(steps, root, inquiry).some(isThere))
  ) {
    throw new UspError("objectDoesNotExist", `${path} does not exist`);
  }
  const instances: CurrInstance[] = [];
  descend(rows, depth, inquiry, (row) => {
    if (!row.number) return;
    inquiry.answer(row.path.length);
    instances.push({ instantiated_obj_path: row.path, unique_keys: inquiry.uniqueKeys(row) });
  });
  return instances;
}
