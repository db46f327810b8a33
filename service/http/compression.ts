import { gunzipSync } from "node:zlib";
import { MAX_DOCUMENT_BYTES } from "../../lib/net/http.ts";
import { TooLargeError } from "../../lib/process/bytes.ts";
import { FormatError } from "../../lib/process/errors.ts";
import type { Fleet } from "../fleet.ts";
import { FHIR_PATH } from "./fhir.ts";
import { gatewayOf, TOKEN_PATH } from "./oauth.ts";
import { bodyOf, type Router } from "./requests.ts";

const UPLOADS = [FHIR_PATH, `${FHIR_PATH}/`];

/** Takes readings with gzip, and says so where a gateway hears it before it uploads (RFC 7694). */
export function addCompression(router: Router, fleet: Fleet): void {
  router.on("POST", [TOKEN_PATH, ...UPLOADS], async (context, next) => {
    await next();
    context.header("Accept-Encoding", "gzip");
  });
  router.on("POST", UPLOADS, async (context, next) => {
    const { req } = context;
    if (/^(x-)?gzip$/i.test(req.header("Content-Encoding") ?? "")) {
      gatewayOf(fleet, context);
      const body = unpack(await bodyOf(context, MAX_DOCUMENT_BYTES));
      req.raw = new Request(req.url, { method: "POST", headers: req.raw.headers, body });
    }
    await next();
  });
}

/** `DecompressionStream` would unpack each piece whole, at up to 1,000 times its size. */
function unpack(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  try {
    return gunzipSync(bytes, { maxOutputLength: MAX_DOCUMENT_BYTES });
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE"
      ? new TooLargeError("the unpacked body", MAX_DOCUMENT_BYTES)
      : new FormatError("the body is not gzip, or is damaged");
  }
}
