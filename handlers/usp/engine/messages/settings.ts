/** The `param_settings` of an Add or a Set. */
import type { ObjectInstance } from "../model/instance.ts";
import { RIGHTS } from "../model/rights.ts";
import type { ObjectType, ParameterType } from "../model/supported.ts";
import type { Transaction } from "../model/transaction.ts";
import { checked, splitList } from "../model/values.ts";
import { failureOf, UspError } from "../wire/errors.ts";
import { MAX_PATH_CHARACTERS } from "../wire/limits.ts";
import type { ParameterError, ParamSetting, Strings } from "../wire/types.ts";
import type { Context } from "./context.ts";

export interface Applied {
  /** R-SET.3: those that may be read, with their values. */
  updated: Strings;
  errors: ParameterError[];
  /** The errors of required parameters, which fail the object. */
  fatal: ParameterError[];
}

/** §7.4.1: the order on the wire must not matter, so a discriminator goes before its union. */
export function outermostFirst(settings: readonly ParamSetting[]): ParamSetting[] {
  return settings.map((setting) => [setting.param.split(".", 64).length, setting] as const)
    .sort(([a], [b]) => a - b).map(([, setting]) => setting);
}

export function applySettings(
  object: ObjectInstance,
  settings: readonly ParamSetting[],
  action: "add" | "set",
  transaction: Transaction,
  context: Context,
): Applied {
  const { inquiry } = context;
  const applied: Applied = { updated: {}, errors: [], fatal: [] };
  inquiry.visit(settings.length);
  inquiry.answer(object.path.length);
  for (const { param, value, required } of settings) {
    inquiry.answer(param.length + value.length);
    try {
      const [owner, parameter] = locate(object, param);
      transaction.set(owner, parameter, accepted(owner, parameter, value, action, context));
      const shown = inquiry.read(owner, parameter);
      if (shown !== undefined) applied.updated[param] = shown;
    } catch (error) {
      const failure = { param, ...failureOf(error) };
      inquiry.answer(failure.err_msg.length);
      applied.errors.push(failure);
      // §7.4.5.2.1.1: in an Add, a unique key is always required.
      const isKey = action === "add" && object.type.keys.some(({ names }) => names.includes(param));
      if (required || isKey) applied.fatal.push(failure);
    }
  }
  return applied;
}

function locate(object: ObjectInstance, param: string): [ObjectInstance, ParameterType] {
  const names = param.length > MAX_PATH_CHARACTERS ? [] : param.split(".");
  const last = names.pop() ?? "";
  let owner: ObjectInstance | undefined = object;
  for (const name of names) {
    const type: ObjectType | undefined = owner?.type.children.get(name);
    owner = type && !type.isTable ? owner?.child(type) : undefined;
  }
  const parameter = owner?.type.parameter(last);
  if (owner && parameter) return [owner, parameter];
  throw new UspError("unsupportedParameter", `${object.type.path} has no such parameter`);
}

/** The value to store. */
function accepted(
  owner: ObjectInstance,
  parameter: ParameterType,
  text: string,
  action: "add" | "set",
  context: Context,
): string {
  const { name, declared } = parameter;
  if (!context.inquiry.may(RIGHTS.writeParameter, owner, parameter)) {
    throw new UspError("permissionDenied", `no permission to write ${name}`);
  }
  // The gateway also writes what only it may, but never a key or what a controller added.
  const isOurs = !context.controller &&
    (action === "add" ? declared.givenLocally : !declared.assign && !owner.isAdded);
  if (parameter.isLive || !(declared.writable || isOurs)) {
    throw new UspError("notWritable", `${name} is read-only`);
  }
  let value = checked(declared, text);
  if (declared.reference) value = references(parameter, value, context);
  const current = owner.read(parameter);
  if (declared.writable === "once" && action === "set" && current && current !== value) {
    throw new UspError("notWritable", `${name} cannot change once it is set`);
  }
  declared.check?.(value, owner);
  return value;
}

/** R-ARC.11 and R-ARC.12. */
function references(parameter: ParameterType, value: string, { model, inquiry }: Context): string {
  const { list, reference } = parameter.declared;
  const items = list ? splitList(value) : value ? [value] : [];
  return items.map((item) => {
    const path = model.numbered(parameter, item, inquiry);
    if (path) return path;
    throw new UspError("invalidValue", `the value names no single row of ${reference?.to}`);
  }).join(",");
}
