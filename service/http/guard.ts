import type { Context, MiddlewareHandler } from "npm:hono@5.0.3";
import { matchedRoutes } from "npm:hono@5.0.3/route";
import { DEVICES_HANDLER } from "../../handlers/devices/settings.ts";
import { printable } from "../../lib/process/log.ts";
import { type Rule, ruleFor } from "../access/rules.ts";
import { type Actor, ALL_SCOPES } from "../access/scopes.ts";
import type { Fleet } from "../fleet.ts";
import { FailedLogins, LoginLimiter } from "../login_limiter.ts";
import { Refusal } from "../refusal.ts";
import type { Deed, NewEntry } from "../store/audit.ts";
import type { Store } from "../store/mod.ts";
import { NO_GATEWAY } from "../store/queries.ts";
import { actorOf, CONSOLE_HEADER, LOCAL_ACTOR, loginOf } from "./identity.ts";
import { checkLimit, type Env, unauthorized } from "./requests.ts";

/** The one place that decides whether a request may go on, and puts it into the audit log. */

/** A client that polls, or a page that refreshes, makes one entry in this time. */
const REPEAT_MS = 600_000;
const NOTE_USE_MS = 60_000;
/** The query parameters that say what a request is about. None can name a patient. */
const AUDITED_QUERY = ["gateway", "handler", "path", "role", "scopes"];

type Rules = Record<string, Rule>;

/** `own` has the rules of routes outside the API, by their method and path as they were added. */
export function publicGuard({ store, log }: Fleet, own: Rules = {}): MiddlewareHandler<Env> {
  const limiter = LoginLimiter.of(store, "api");
  const failures = new FailedLogins(log, "the API");
  return (context, next) => {
    // A right token always passes, so that a client with an old one can't lock out its neighbours.
    const actor = actorOf(store, context);
    if (actor) {
      if (actor.name.startsWith("user:")) keepLoginAlive(store, context);
      return admit(store, actor, context, next, own);
    }
    // The page must hear that its login has ended, whatever else happens at its address.
    if (context.req.header(CONSOLE_HEADER) && !context.req.header("Authorization")) {
      throw new Refusal(401, "you are not logged in");
    }
    if (context.req.header("Authorization")) failures.note(context.env.address, undefined);
    checkLimit(limiter, context, "");
    limiter.fail(context.env.address, "");
    const deed = { actor: "", address: context.env.address, action: "use a token", target: "" };
    if (context.req.header("Authorization")) recordOnce(store, deed, 401);
    throw unauthorized();
  };
}

/** The command line has the state directory in place of a token. */
export function localGuard(store: Store): MiddlewareHandler<Env> {
  return (context, next) => admit(store, LOCAL_ACTOR, context, next);
}

/** The page's own refreshes don't count, or a screen that nobody is at would stay open. */
function keepLoginAlive(store: Store, context: Context<Env>): void {
  const login = loginOf(context);
  const isDue = Date.now() - (store.users.withLogin(login)?.usedAt ?? 0) > NOTE_USE_MS;
  if (isDue && context.req.header(CONSOLE_HEADER) !== "background") {
    store.write(() => store.users.noteUse(login)).catch(() => {});
  }
}

async function admit(
  store: Store,
  actor: Actor,
  context: Context<Env>,
  next: () => Promise<void>,
  own: Rules = {},
) {
  const route = matchedRoutes(context).find(({ method }) => method !== "ALL");
  if (!route) return await next();
  const [scope, action] = own[`${route.method} ${route.path}`] ?? ruleFor(route);
  const params = paramsOf(route.path, context.req.path);
  const target = [...params, ...AUDITED_QUERY.flatMap((key) => context.req.query(key) ?? [])];
  const deed = {
    actor: actor.name,
    address: context.env.address,
    action: action ?? `use ${scope}`,
    target: printable(target.join(" "), 200),
  };
  const needed = scope === "all" ? [...ALL_SCOPES] : scope === "any" ? [] : [scope];
  // That handler gives out readings.
  if (scope === "commands" && handlerOf(store, context) === DEVICES_HANDLER) {
    needed.push("readings");
  }
  const missing = needed.find((scope) => !actor.scopes.includes(scope));
  if (missing) {
    recordOnce(store, deed, 403);
    throw new Refusal(403, `${actor.name} lacks the scope ${missing}`);
  }
  context.set("actor", actor);
  const isRepeat = route.method === "GET" && isRecent(store, deed, null);
  // Before the deed, so that no crash leaves one without its entry.
  let entry = undefined as NewEntry | undefined;
  if (action && !isRepeat) store.change(() => entry = store.audit.add(deed), NO_GATEWAY);
  const saved = store.read(() => {});
  saved.catch(() => {});
  // Or a long look would keep the other processes from writing.
  if (entry && route.method === "GET" && store.shared) await saved;
  await next();
  const { status } = context.res;
  const detail = context.get("audited");
  if (entry && (status >= 400 || detail)) {
    const target = printable(`${deed.target} ${detail ?? ""}`.trim());
    const amend = () => entry && store.audit.amend(entry, target, status >= 400 ? status : null);
    await saved.then(() => store.write(amend, NO_GATEWAY)).catch(() => {});
  }
  // No health data leaves without its entry. A deed that is done must be answered, though.
  if (entry && route.method === "GET") await saved;
  if (!context.res.headers.has("Cache-Control")) context.header("Cache-Control", "no-store");
}

/** The values of a route's parameters, as they stand in the path. */
function paramsOf(route: string, path: string): string[] {
  const names = route.split("/");
  return path.split("/").filter((_, index) => names[index]?.startsWith(":"));
}

function handlerOf(store: Store, { req }: Context<Env>): string | undefined {
  const id = /^\/api\/commands\/(\d+)/.exec(req.path)?.[1];
  if (id) return req.method === "DELETE" ? undefined : store.commands.get(Number(id))?.handler;
  return req.query("handler");
}

function isRecent(store: Store, deed: Deed, refusal: number | null): boolean {
  return store.audit.hasSince(Date.now() - REPEAT_MS, deed, refusal);
}

/** For a refusal, which stands whether or not it can be recorded. */
export function recordOnce(store: Store, deed: Deed, refusal: number): void {
  if (isRecent(store, deed, refusal)) return;
  store.write(() => store.audit.add(deed, refusal)).catch(() => {});
}
