/** Get, GetInstances and GetSupportedDM: the engine answers for each mirror, and that is joined. */
import { bounded, type Context, planOf } from "../engine/messages/context.ts";
import { get } from "../engine/messages/get.ts";
import { getInstances } from "../engine/messages/get_instances.ts";
import { getSupportedDm } from "../engine/messages/get_supported_dm.ts";
import { compilePath, type Plan } from "../engine/paths/plan.ts";
import { CODES, type Failure, failureOf } from "../engine/wire/errors.ts";
import type {
  Body,
  Get,
  GetInstances,
  GetResult,
  GetSupportedDm,
  InstancesResult,
  SupportedObject,
  SupportedResult,
} from "../engine/wire/types.ts";
import type { Mirror } from "./mirror.ts";
import { overlap } from "./paths.ts";
import type { Service } from "./service.ts";

/** One kind of request, whose answer has one result for each of its paths. */
interface Reading<Result extends Partial<Failure>> {
  paths: string[];
  /** Whether it needs more of a service than the rows that a path names. */
  needsValues: boolean;
  read(paths: string[], context: Context, mirror?: Mirror): Result[];
  /** Both are successes. */
  join(a: Result, b: Result): Result;
  body(results: Result[]): Body;
}

/** The items with one key become one. */
function joinedBy<T>(items: T[], keyOf: (item: T) => string, join: (a: T, b: T) => T): T[] {
  const byKey = new Map<string, T>();
  for (const item of items) {
    const before = byKey.get(keyOf(item));
    byKey.set(keyOf(item), before ? join(before, item) : item);
  }
  return [...byKey.values()];
}

export const getting = (request: Get): Reading<GetResult> => ({
  paths: request.param_paths,
  needsValues: true,
  read: (param_paths, context) =>
    get({ ...request, param_paths }, context).response?.get_resp?.req_path_results ?? [],
  join: (a, b) => ({
    ...a,
    resolved_path_results: joinedBy(
      [...a.resolved_path_results, ...b.resolved_path_results],
      ({ resolved_path }) => resolved_path,
      (x, y) => ({ ...x, result_params: { ...y.result_params, ...x.result_params } }),
    ),
  }),
  body: (req_path_results) => ({ response: { get_resp: { req_path_results } } }),
});

export const listing = (request: GetInstances): Reading<InstancesResult> => ({
  paths: request.obj_paths,
  needsValues: true,
  read: (obj_paths, context) =>
    getInstances({ ...request, obj_paths }, context).response?.get_instances_resp
      ?.req_path_results ?? [],
  // A table has one owner.
  join: (a) => a,
  body: (req_path_results) => ({ response: { get_instances_resp: { req_path_results } } }),
});

/** To the engine a mirror is read-only. What can be written there is for its service to say. */
function restoreAccess(object: SupportedObject, mirror: Mirror | undefined): void {
  const described = mirror?.objects.get(object.supported_obj_path);
  if (!described) return;
  object.access = described.access;
  const accesses = new Map(described.supported_params.map((p) => [p.param_name, p.access]));
  for (const each of object.supported_params) each.access = accesses.get(each.param_name) ?? 0;
}

export const describing = (request: GetSupportedDm): Reading<SupportedResult> => ({
  paths: request.obj_paths,
  needsValues: false,
  read(obj_paths, context, mirror) {
    const { response } = getSupportedDm({ ...request, obj_paths }, context);
    const results = response?.get_supported_dm_resp?.req_obj_results ?? [];
    for (const object of results.flatMap((r) => r.supported_objs)) restoreAccess(object, mirror);
    return results;
  },
  join: (a, b) => ({
    ...a,
    supported_objs: joinedBy(
      [...a.supported_objs, ...b.supported_objs],
      ({ supported_obj_path }) => supported_obj_path,
      (x, y) => ({
        ...x,
        supported_params: [...x.supported_params, ...y.supported_params],
        supported_commands: [...x.supported_commands, ...y.supported_commands],
        supported_events: [...x.supported_events, ...y.supported_events],
      }),
    ),
  }),
  body: (req_obj_results) => ({ response: { get_supported_dm_resp: { req_obj_results } } }),
});

/** A path that has no plan gets its error when it is read. */
export function plansOf(paths: readonly string[], plan: (path: string) => Plan): Plan[] {
  return paths.flatMap((path) => {
    try {
      return [plan(path)];
    } catch (error) {
      return failureOf(error) && [];
    }
  });
}

async function readFrom<Result extends Partial<Failure>>(
  service: Service,
  reading: Reading<Result>,
  paths: string[],
  outer: Context,
): Promise<Result[]> {
  const { mirror } = service;
  const context = mirror.contextOf(outer);
  if (reading.needsValues) {
    mirror.show(await service.fetch(plansOf(paths, (path) => planOf(path, context))));
  } else {
    const plans = plansOf(paths, (path) => compilePath(mirror.model.root.type, path, true));
    await service.loadRows(plans.filter(({ isSearch }) => !isSearch));
  }
  return reading.read(paths, context, mirror);
}

/** Undefined if no service is concerned. One that fails is left out of what others can answer. */
export function read<Result extends Partial<Failure>>(
  reading: Reading<Result>,
  context: Context,
  services: readonly Service[],
): Promise<Body> | undefined {
  const shares = services.map((service) => ({
    service,
    paths: bounded(reading.paths).filter((path) => overlap(path, service.mirror.paths).length),
  })).filter(({ paths }) => paths.length);
  if (!shares.length) return undefined;
  const own = reading.read(reading.paths, context);
  const answered = new Set(reading.paths.filter((_, at) => !own[at]?.err_code));
  /** Whether there is something to tell of a path without one of its services. */
  const isAnswered = (path: string) =>
    answered.has(path) || shares.filter(({ paths }) => paths.includes(path)).length > 1;
  const parts = shares.map(async ({ service, paths }) => {
    const work = () => readFrom(service, reading, paths, context);
    const turn = paths.every(isAnswered)
      ? service.briefTurn(work, context)
      : service.turn(work, context);
    const results = await turn.catch(failureOf);
    return new Map(paths.map((path, at) => [path, Array.isArray(results) ? results[at] : results]));
  });
  return Promise.all(parts).then((answers) =>
    reading.body(own.map((result, at) => {
      const all = [result, ...answers.flatMap((each) => each.get(reading.paths[at] ?? "") ?? [])];
      const successes = all.filter(({ err_code }) => !err_code) as Result[];
      if (successes.length) return successes.reduce(reading.join);
      return { ...result, ...all.find(({ err_code }) => err_code !== CODES.invalidPath) };
    }))
  );
}
