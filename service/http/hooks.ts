import { messageOf } from "../../lib/process/errors.ts";
import { MAX_PAYLOAD_BYTES, sourceOf, topicsOf } from "../brokers/broker.ts";
import type { Fleet } from "../fleet.ts";
import { FailedLogins } from "../login_limiter.ts";
import { digestOf } from "../store/secrets.ts";
import { bearerOf, bodyOf, type Router } from "./requests.ts";

/** VerneMQ sends each message along, in Base64. */
const MAX_BODY_BYTES = 2 * MAX_PAYLOAD_BYTES;
const REFUSED_QOS = 128;

type Fields = Record<string, unknown>;
/** The fields that a call must have, and its answer unless that is a refusal. */
type Question = [names: string[], judge: (fields: Fields) => object | false];

const textOf = (value: unknown) => typeof value === "string" ? value : "";
const isSame = (given: unknown, secret = "") => digestOf(textOf(given)) === digestOf(secret);

/** The parser's own error would quote the body, which may hold a password. */
function fieldsIn(body: Uint8Array): Fields {
  try {
    return Object(JSON.parse(new TextDecoder().decode(body)));
  } catch {
    throw new Error("the body is not JSON");
  }
}

/** What a broker of another make asks before it lets a client log in, subscribe or publish. */
export function addHooks(router: Router, { settings, store, log }: Fleet): void {
  const { broker, id } = settings;
  if (broker.type !== "hooks") return;
  // All come from the broker's address, so each kind is counted by itself, and hides no other.
  const counter = (noun: string) => new FailedLogins(log, "the broker's hooks", noun);
  const [strangers, faults, denials] = [
    counter("refused call"),
    counter("faulty call"),
    counter("denied client"),
  ];

  const isGateway = (username: unknown, clientId: unknown) =>
    username === clientId && !!store.gateways.apb(textOf(username));
  const mayLogIn = ({ username, password }: Fields, clientId: unknown) =>
    username === broker.username
      ? isSame(password, broker.password)
      : isGateway(username, clientId) && isSame(password, store.credentialOf(textOf(username)));
  const mayUse = ({ username }: Fields, clientId: unknown, action: unknown, given: unknown) => {
    const topic = textOf(given);
    if (username === broker.username) {
      return topic.startsWith("pcha/") && topic.split("/")[2] === id;
    }
    if (!isGateway(username, clientId)) return false;
    if (action === "publish") return sourceOf(settings, topic)?.apbId === clientId;
    return action === "subscribe" &&
      !!topicsOf(settings, textOf(clientId)).handlerOf("message", topic);
  };

  /** Any failure is answered as a refusal, since EMQX takes an error status for "no opinion". */
  const hook = (path: string, refusal: object, questionOf: (vernemqHook?: string) => Question) =>
    router.post(`/hooks/${path}`, async (context) => {
      const { req, env: { address } } = context;
      const token = bearerOf(context) || req.query("token");
      if (!isSame(token, broker.token)) {
        strangers.noteWhy(
          address,
          token ? "with a token that is not broker.token" : "with no token",
        );
        return Response.json(refusal);
      }
      try {
        const [names, judge] = questionOf(req.header("vernemq-hook"));
        const fields = fieldsIn(await bodyOf(context, MAX_BODY_BYTES));
        const verdict = judge(fields);
        const missing = names.filter((name) => !(name in fields)).join(", ");
        if (missing) faults.noteWhy(address, `at ${path}: the body lacks ${missing}`);
        if (verdict) return Response.json(verdict);
        const { username } = fields;
        const name = username === broker.username
          ? broker.username
          : store.gateways.apb(textOf(username))?.gateway;
        // The service asks every broker for its uptime, and does without.
        const isUsual = username === broker.username && textOf(fields.topic).startsWith("$SYS/");
        if (!missing && !isUsual) {
          denials.noteWhy(address, `at ${path} ${name ? `as ${name}` : "with an unknown name"}`);
        }
      } catch (error) {
        faults.noteWhy(address, `at ${path}: ${messageOf(error)}`);
      }
      return Response.json(refusal);
    });

  const [allow, deny] = [{ result: "allow" }, { result: "deny" }];
  hook("emqx/login", deny, () => [
    ["clientid", "username", "password"],
    (fields) => mayLogIn(fields, fields.clientid) && { ...allow, is_superuser: false },
  ]);
  hook("emqx/topic", deny, () => [
    ["clientid", "username", "action", "topic"],
    (fields) => mayUse(fields, fields.clientid, fields.action, fields.topic) && allow,
  ]);

  const ok = { result: "ok" };
  const vernemq = new Map<string | undefined, Question>([
    ["auth_on_register", [
      ["client_id", "username", "password"],
      (fields) => mayLogIn(fields, fields.client_id) && ok,
    ]],
    ["auth_on_publish", [
      ["client_id", "username", "topic"],
      (fields) => mayUse(fields, fields.client_id, "publish", fields.topic) && ok,
    ]],
    ["auth_on_subscribe", [
      ["client_id", "username", "topics"],
      (fields) =>
        Array.isArray(fields.topics) && {
          ...ok,
          topics: fields.topics.map(({ topic, qos }) => (
            { topic, qos: mayUse(fields, fields.client_id, "subscribe", topic) ? qos : REFUSED_QOS }
          )),
        },
    ]],
  ]);
  hook("vernemq", { result: { error: "not_allowed" } }, (name) => {
    const question = vernemq.get(name);
    if (question) return question;
    throw new Error(`the header vernemq-hook is none of ${[...vernemq.keys()].join(", ")}`);
  });
}
