/** Registered paths have no instances (R-REG.2), so their text tells how others stand to them. */
import type { ObjectType } from "../engine/model/supported.ts";
import { UspError } from "../engine/wire/errors.ts";
import { SERVICE_PATH } from "../settings.ts";

/** Whether `path` names `outer`, or something in it. */
export function isWithin(path: string, outer: string): boolean {
  return outer.endsWith(".") ? `${path}.`.startsWith(outer) : path === outer;
}

/** The paths that lead to what `path` has in common with `registered`. */
export function overlap(path: string, registered: readonly string[]): string[] {
  if (registered.some((each) => isWithin(path, each))) return [path];
  return registered.filter((each) => each.startsWith(path.endsWith(".") ? path : `${path}.`));
}

/** An object and a parameter can't have one name either. */
const clash = (a: string, b: string) => overlap(a.replace(/\.$/, ""), [b]).length > 0;

/** Throws unless `path` is free to be registered, by the rules of TR-369 §VI.2.1. */
export function checkFree(
  path: string,
  allowed: readonly string[],
  taken: readonly string[],
  own: ObjectType,
): void {
  const refuse = (reason: string) => new UspError("registerFailure", `the path ${reason}`);
  if (!SERVICE_PATH.test(path)) throw refuse("must be below Device., and have no instance");
  if (!allowed.some((each) => isWithin(path, each))) {
    const dotless = allowed.find((each) => path.startsWith(`${each}.`));
    const hint = dotless ? `${dotless} needs a final dot in` : "add it to";
    throw new UspError(
      "permissionDenied",
      `the gateway's config doesn't allow this path; ${hint} the paths of usp.localServices`,
    );
  }
  // A service has a LocalAgent of its own, through which it is told of subscriptions.
  if (path.startsWith("Device.LocalAgent.")) throw refuse("is in Device.LocalAgent.");
  let type: ObjectType | undefined = own;
  let isMember = false;
  for (const name of path.split(".").slice(1).filter(Boolean)) {
    if (type?.isTable) throw refuse("is in a table of the gateway");
    isMember ||= type?.members.has(name) ?? false;
    type = type?.children.get(name);
  }
  if (type || isMember || taken.some((each) => clash(path, each))) {
    throw new UspError("alreadyInUse", "the path, or a part of it, is registered already");
  }
}
