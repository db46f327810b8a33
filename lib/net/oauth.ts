import { createHash } from "node:crypto";
import type { AuthSettings } from "../settings/auth.ts";
import type { Stored } from "../storage/record.ts";
import { clientAssertion } from "./client_assertion.ts";
import { type Http, HttpError, type HttpRequest, type HttpResponse, isOk, jsonOf } from "./http.ts";

/** RFC 6749 §5.2. Only these are logged: other text from the server could quote a credential. */
const ERROR_CODES = [
  "invalid_request",
  "invalid_client",
  "invalid_grant",
  "unauthorized_client",
  "unsupported_grant_type",
  "invalid_scope",
];

/** For this long, a token that has met only refusals is too new to be the cause of a 403. */
const NEW_MS = 60_000;
/** A clock that is this far from the server's may be why a signed login is refused. */
const MAX_SKEW_MS = 10_000;

export interface Tokens {
  /** A digest of the settings that got these tokens. Under other settings they are not used. */
  owner: string;
  access: string;
  refresh?: string | undefined;
  /** By the wall clock, which may be wrong. That costs at most one early renewal or one 401. */
  renewAt?: number | undefined;
}

type Grant = Exclude<AuthSettings, { type: "bearer" }>;

/** Adds an OAuth 2 bearer token to each request, and renews it once before a refusal is believed. */
export class Authorized implements Http {
  readonly #owner: string;
  #renewal: Promise<string> | undefined;
  /** The latest token, until a request with it gets past the server's door. */
  #unproven: { token: string; since: number } | undefined;
  /** What the token endpoint's clock is ahead of ours. */
  #skewMs = 0;

  constructor(
    private readonly http: Http,
    private readonly auth: AuthSettings,
    private readonly tokens: Stored<Tokens>,
  ) {
    this.#owner = createHash("sha256").update(JSON.stringify(auth)).digest("base64");
  }

  async send(request: HttpRequest): Promise<HttpResponse> {
    const { auth } = this;
    const send = async (token = "") => {
      const headers = { ...request.headers, Authorization: `Bearer ${token}` };
      const response = await this.http.send({ ...request, headers });
      if (token === this.#unproven?.token && response.status !== 403) this.#unproven = undefined;
      return response;
    };
    if (auth.type === "bearer") return send(auth.token);
    const held = this.#held();
    const isFresh = held && Date.now() < (held.renewAt ?? Infinity);
    const token = isFresh ? held.access : await this.#renew(auth, request);
    const response = await send(token);
    // Gateways in front of an API often say 403 for a stale token, where RFC 6750 has 401.
    const isNew = token === this.#unproven?.token &&
      performance.now() - this.#unproven.since < NEW_MS;
    if (response.status !== 401 && (response.status !== 403 || isNew)) return response;
    // Another request may have renewed it meanwhile.
    const latest = this.#held()?.access ?? token;
    return send(latest === token ? await this.#renew(auth, request) : latest);
  }

  location(response: HttpResponse): URL {
    return this.http.location(response);
  }

  #held(): Tokens | undefined {
    return this.tokens.value?.owner === this.#owner ? this.tokens.value : undefined;
  }

  /** For the request `next`. Callers share one renewal, since a refresh token may work only once. */
  #renew(auth: Grant, next: HttpRequest): Promise<string> {
    return this.#renewal ??= this.#refreshOrLogIn(auth, next)
      .finally(() => this.#renewal = undefined);
  }

  async #refreshOrLogIn(auth: Grant, next: HttpRequest): Promise<string> {
    const refresh = this.#held()?.refresh;
    if (refresh) {
      const form = { grant_type: "refresh_token", refresh_token: refresh };
      const response = await this.#ask(auth, form, next);
      if (isOk(response)) return this.#keep(response, refresh);
      // A server that is merely busy gets no second request.
      if (response.status === 429 || response.status > 501) throw new HttpError(response);
    }
    const response = await this.#ask(auth, {
      grant_type: auth.type,
      ...auth.type === "password" && { username: auth.username, password: auth.password ?? "" },
      ...auth.scope && { scope: auth.scope },
      ...auth.audience && { audience: auth.audience },
    }, next);
    if (isOk(response)) return this.#keep(response);
    const code = ERROR_CODES.find((code) => code === jsonOf(response).error);
    throw new HttpError(response, code ? ` (${code}); check the auth settings` : "");
  }

  /** A signed login carries the time. If ours is wrong, it is sent again with the server's. */
  async #ask(auth: Grant, form: Record<string, string>, next: HttpRequest) {
    const response = await this.#post(auth, form, next);
    const skewMs = Date.parse(response.headers.date ?? "") - Date.now();
    const isSkewed = Math.abs(skewMs - this.#skewMs) > MAX_SKEW_MS;
    if (!auth.privateKey || !isSkewed || ![400, 401].includes(response.status)) return response;
    this.#skewMs = skewMs;
    return this.#post(auth, form, next);
  }

  #post(auth: Grant, form: Record<string, string>, next: HttpRequest): Promise<HttpResponse> {
    const { clientId, clientSecret } = auth;
    const body = new URLSearchParams(form);
    const headers: Record<string, string> = {
      "Content-Type": "application/x-www-form-urlencoded",
      Accept: "application/json",
    };
    if (clientSecret && auth.clientAuth === "basic") {
      // RFC 6749 §2.3.1: each part is form-encoded first.
      const parts = [clientId ?? "", clientSecret].map(encodeURIComponent);
      headers.Authorization = `Basic ${btoa(parts.join(":"))}`;
    } else {
      if (clientId) body.set("client_id", clientId);
      if (clientSecret) body.set("client_secret", clientSecret);
    }
    if (auth.privateKey) {
      body.set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer");
      body.set("client_assertion", clientAssertion(auth, Date.now() + this.#skewMs));
    }
    const url = new URL(auth.tokenUrl);
    return this.http.send({
      method: "POST",
      url,
      headers,
      body: `${body}`,
      isFollowed: url.origin === next.url.origin,
      signal: next.signal,
    });
  }

  #keep(response: HttpResponse, lastRefresh?: string): string {
    const { access_token: access, refresh_token, expires_in, token_type } = jsonOf(response);
    if (typeof access !== "string" || !/^[\x21-\x7e]+$/.test(access)) {
      throw new HttpError(response, " without a usable access_token");
    }
    if (String(token_type ?? "bearer").toLowerCase() !== "bearer") {
      throw new HttpError(response, " with a token that is not of type Bearer");
    }
    const lifeMs = Number(expires_in) * 1000;
    this.tokens.set({
      owner: this.#owner,
      access,
      refresh: typeof refresh_token === "string" ? refresh_token : lastRefresh,
      renewAt: lifeMs > 0 ? Date.now() + lifeMs - Math.min(lifeMs / 10, 60_000) : undefined,
    });
    this.#unproven = { token: access, since: performance.now() };
    return access;
  }
}
