import type { Context } from "npm:hono@5.0.3";
import type { Fleet } from "../fleet.ts";
import { FailedLogins, LoginLimiter } from "../login_limiter.ts";
import { bearerOf, bodyOf, checkLimit, type Env, type Router, unauthorized } from "./requests.ts";

export const TOKEN_PATH = "/token";

const MAX_FORM_BYTES = 4096;
const REFRESH_SECONDS = 30 * 86_400;
const NO_STORE = { "Cache-Control": "no-store", Pragma: "no-cache" };

/** The gateway whose access token a request has. */
export function gatewayOf({ store }: Fleet, context: Context<Env>): string {
  const gateway = store.secrets.ownerOf("access", bearerOf(context));
  if (!gateway) throw unauthorized();
  return gateway;
}

/** The token endpoint (RFC 6749). A gateway is the user of a password grant, or else the client. */
export function addOauth(router: Router, { store, settings, log }: Fleet): void {
  const { secrets } = store;
  const limiter = LoginLimiter.of(store, "token");
  const failures = new FailedLogins(log, TOKEN_PATH);
  router.post(TOKEN_PATH, async (context) => {
    const form = new URLSearchParams(
      new TextDecoder().decode(await bodyOf(context, MAX_FORM_BYTES)),
    );
    const refuse = (error: string, status = 400) =>
      Response.json({ error }, {
        status,
        headers: {
          ...NO_STORE,
          ...status === 401 && { "WWW-Authenticate": 'Basic realm="token"' },
        },
      });
    const type = form.get("grant_type");
    const refresh = type === "refresh_token" ? form.get("refresh_token") ?? "" : undefined;
    /** A wrong secret holds up no other process, and a right one isn't withdrawn before its use. */
    const ownerOf = (kind: "refresh" | "password", secret: string) => {
      const owner = secrets.ownerOf(kind, secret);
      if (!owner) return undefined;
      store.hold(owner);
      return secrets.ownerOf(kind, secret);
    };
    let gateway: string | undefined;
    if (refresh !== undefined) {
      // Not limited: a whole fleet's may expire together, and none can be guessed.
      gateway = ownerOf("refresh", refresh);
    } else if (type === "password" || type === "client_credentials") {
      const [name, password] = type === "password"
        ? [form.get("username") ?? "", form.get("password") ?? ""]
        : clientOf(context, form);
      const { address } = context.env;
      const isRight = ownerOf("password", password) === name;
      if (isRight && !limiter.accountWaitMs(address, name)) {
        gateway = name;
      } else {
        failures.note(address, store.gateways.get(name)?.name);
        checkLimit(limiter, context, name);
        limiter.fail(address, name);
      }
    } else {
      return refuse(type ? "unsupported_grant_type" : "invalid_request");
    }
    if (!gateway) {
      return type === "client_credentials"
        ? refuse("invalid_client", 401)
        : refuse("invalid_grant");
    }
    const tokens = await store.write(() => {
      if (refresh) secrets.withdraw(refresh);
      return {
        access_token: secrets.issue("access", gateway, settings.tokenSeconds),
        token_type: "Bearer",
        expires_in: settings.tokenSeconds,
        // §4.4.3
        ...type !== "client_credentials" &&
          { refresh_token: secrets.issue("refresh", gateway, REFRESH_SECONDS) },
      };
    }, gateway);
    return Response.json(tokens, { headers: NO_STORE });
  });
}

/** §2.3.1. Our names and passwords have no character that form encoding would change. */
function clientOf({ req }: Context<Env>, form: URLSearchParams): [string, string] {
  const basic = /^Basic +(\S+)$/i.exec(req.header("Authorization") ?? "")?.[1];
  if (!basic) return [form.get("client_id") ?? "", form.get("client_secret") ?? ""];
  try {
    const [name = "", password = ""] = atob(basic).split(":");
    return [name, password];
  } catch {
    return ["", ""];
  }
}
