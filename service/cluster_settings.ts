import * as v from "npm:valibot@1.6.0";
import {
  defaulted,
  number,
  optional,
  path,
  required,
  secret,
  section,
  text,
} from "../lib/settings/fields.ts";
import { matcherOf } from "./proxy_protocol.ts";

/** The settings of the servers that the processes of a cluster share. */

export const caFile = optional("PEM certificates to trust for it, in place of the system's.", path);

function isSubnet(given: string): boolean {
  try {
    return !!matcherOf([given]);
  } catch {
    return false;
  }
}

export const subnet = v.pipe(text, v.check(isSubnet, "must be like 10.0.0.5 or 10.0.0.0/24"));

const SSL_MODES = ["disable", "require", "verify-ca", "verify-full"];

function urlWith(schemes: string[], example: string) {
  const isSound = (given: string) => {
    try {
      const url = new URL(given);
      decodeURIComponent(url.username + url.password + url.pathname);
      return !!url.hostname && schemes.includes(url.protocol);
    } catch {
      return false;
    }
  };
  return v.pipe(
    text,
    v.check(isSound, `must be like ${example}, with special characters %-encoded`),
  );
}

const hasKnownOptions = (url: string) =>
  [...URL.parse(url)?.searchParams ?? []]
    .every(([name, value]) => name === "host" || name === "sslmode" && SSL_MODES.includes(value));

export const databaseSettings = section({
  url: required(
    "`postgres://USER@HOST:PORT/NAME`. Beyond loopback it uses TLS, unless it has `?sslmode=disable`.",
    v.pipe(
      urlWith(["postgres:", "postgresql:"], "postgres://USER@HOST:PORT/NAME"),
      v.check(
        hasKnownOptions,
        `can have only host= and sslmode=${SSL_MODES.join("|")} after its ?`,
      ),
    ),
  ),
  ...secret("password", "The user's password, unless `url` has it."),
  caFile,
  timeoutSeconds: defaulted(
    "After this much silence, a process takes the database for lost.",
    number(0.5, 600),
    3,
  ),
});

export const redisSettings = section({
  url: required(
    "`rediss://HOST:PORT` for TLS, or `redis://HOST:PORT`.",
    urlWith(["redis:", "rediss:"], "redis://HOST:PORT"),
  ),
  ...secret("password", "Its password, unless `url` has it."),
  caFile,
});
