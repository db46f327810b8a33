import type { Http, HttpRequest, HttpResponse } from "../lib/net/http.ts";

const FHIR_JSON = "application/fhir+json";
const TAKES_GZIP = /(^|,)\s*gzip\s*($|,|;\s*q=(1|0\.\d*[1-9]))/i;
/** These say nothing about the body. */
const NOT_READ = [401, 403, 429, 503];

/** Sends FHIR with gzip to an origin whose answers say that it takes that (RFC 7694). */
export class Compressing implements Http {
  readonly #origins = new Set<string>();

  constructor(private readonly http: Http) {}

  async send(request: HttpRequest): Promise<HttpResponse> {
    const { url, headers, body } = request;
    // Each announcement is good for one upload, so a server that no longer makes it gets none.
    if (body && headers?.["Content-Type"] === FHIR_JSON && this.#origins.delete(url.origin)) {
      const packed = new Blob([body as BlobPart]).stream()
        .pipeThrough(new CompressionStream("gzip"));
      const response = await this.#send({
        ...request,
        headers: { ...headers, "Content-Encoding": "gzip" },
        body: await new Response(packed).bytes(),
      });
      // A reading is set aside on a refusal, so only that of the plain body counts.
      if (response.status < 400 || NOT_READ.includes(response.status)) return response;
    }
    return this.#send(request);
  }

  location(response: HttpResponse): URL {
    return this.http.location(response);
  }

  async #send(request: HttpRequest): Promise<HttpResponse> {
    const response = await this.http.send(request);
    if (TAKES_GZIP.test(`${response.headers["accept-encoding"]}`)) {
      this.#origins.add(response.url.origin);
    }
    return response;
  }
}
