/**
 * Set, Add and Delete. Paths are resolved and rights are checked here, so a service gets only
 * instance numbers, and only what the controller may do.
 */
import { bounded, type Context, planOf, refusal } from "../engine/messages/context.ts";
import { answer } from "../engine/messages/mod.ts";
import type { Operations } from "../engine/messages/operations.ts";
import { type Failure, failureOf, UspError } from "../engine/wire/errors.ts";
import type { Body, ParamError, Request, Response } from "../engine/wire/types.ts";
import type { Mirror } from "./mirror.ts";
import { plansOf } from "./reads.ts";
import { Refusal, type Service } from "./service.ts";

/** One entry of a request, as its service is to get it. */
export interface Resolved<Item, Result> {
  items: Item[];
  /** Makes the controller's results from the service's, which come in the order of `items`. */
  finish(results: Result[]): Result[];
}

/** One kind of request. An item is one entry of it. */
export interface Writing<Item, Result extends { requested_path: string }> {
  /** Whether the objects that one item leads to succeed or fail together, whatever is allowed. */
  isItemAtomic: boolean;
  pathOf(item: Item): string;
  /** The paths that tell whose it is. */
  touched(item: Item): string[];
  /** Throws `UspError`. */
  resolve(item: Item, context: Context, mirror: Mirror, isPartial: boolean): Resolved<Item, Result>;
  request(items: Item[], allow_partial: boolean): Request;
  resultsOf(response: Response | null | undefined): Result[];
  failed(path: string, failure: Failure, errors: ParamError[]): Result;
  response(results: Result[]): Response;
}

export type OwnerOf = (paths: string[]) => Service | undefined;

/** Throws `UspError`. */
async function forward<Item, Result extends { requested_path: string }>(
  writing: Writing<Item, Result>,
  items: Item[],
  isPartial: boolean,
  outer: Context,
  service: Service,
): Promise<Result[]> {
  const { mirror } = service;
  const context = mirror.contextOf(outer);
  await service.loadRows(plansOf(items.map(writing.pathOf), (path) => planOf(path, context)));
  const resolved = items.map((item) => {
    try {
      return writing.resolve(item, context, mirror, isPartial);
    } catch (error) {
      if (error instanceof Refusal) throw error;
      throw refusalOf([{ param_path: writing.pathOf(item), ...failureOf(error) }]);
    }
  });
  const all = bounded(resolved.flatMap(({ items }) => items));
  const request = writing.request(all, isPartial && !writing.isItemAtomic);
  const name = Object.keys(request)[0] as keyof Request;
  const results = all.length
    ? writing.resultsOf({ [`${name}_resp`]: await service.ask(name, request[name]) })
    : [];
  const byPath = Map.groupBy(results, ({ requested_path }) => requested_path);
  return resolved.flatMap(({ items, finish }) =>
    finish(items.map((item) => {
      const result = byPath.get(writing.pathOf(item))?.shift();
      if (result) return result;
      throw new UspError("internalError", `the service ${service.link.peer} left out a result`);
    }))
  );
}

export function refusalOf(errors: ParamError[]): Refusal {
  const { err_code, err_msg } = refusal(errors).error as Failure;
  return new Refusal(err_code, err_msg, errors);
}

/** Undefined if no service is concerned. */
export function write<Item, Result extends { requested_path: string }>(
  writing: Writing<Item, Result>,
  { items, isPartial }: { items: Item[]; isPartial: boolean },
  { context, operations, ownerOf }: { context: Context; operations: Operations; ownerOf: OwnerOf },
): Promise<Body> | undefined {
  const byOwner = Map.groupBy(bounded(items), (item) => ownerOf(writing.touched(item)));
  const own = byOwner.get(undefined) ?? [];
  if (own.length === items.length) return undefined;

  async function whole(service: Service): Promise<Body> {
    try {
      const results = await service.turn(
        () => forward(writing, items, false, context, service),
        context,
      );
      return { response: writing.response(results) };
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return { error: { ...error.failure, param_errs: error.errors } };
    }
  }

  async function oneByOne(service: Service, share: Item[]): Promise<Result[]> {
    const failed = (item: Item, error: unknown) => {
      const errors = error instanceof Refusal ? error.errors : [];
      const { err_code, err_msg } = errors[0] ?? failureOf(error);
      return writing.failed(writing.pathOf(item), { err_code, err_msg }, errors);
    };
    return await service.turn(async () => {
      const results: Result[] = [];
      for (const item of share) {
        const done = forward(writing, [item], true, context, service);
        results.push(...await done.catch((error) => [failed(item, error)]));
      }
      return results;
    }, context).catch((error) => share.map((item) => failed(item, error)));
  }

  async function inParts(): Promise<Body> {
    const ours = own.length ? answer(writing.request(own, true), context, operations) as Body : {};
    const theirs = [...byOwner].map(([service, share]) => service ? oneByOne(service, share) : []);
    const paths = items.map(writing.pathOf);
    const results = [writing.resultsOf(ours.response), ...await Promise.all(theirs)].flat()
      .sort((a, b) => paths.indexOf(a.requested_path) - paths.indexOf(b.requested_path));
    return { response: writing.response(results) };
  }

  if (isPartial) return inParts();
  const [only] = byOwner.keys();
  if (only && byOwner.size === 1) return whole(only);
  throw new UspError(
    "invalidArguments",
    "objects of different programs can't be changed as one; set allow_partial",
  );
}
