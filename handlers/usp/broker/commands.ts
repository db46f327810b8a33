/** Operate. An asynchronous command has its row in our Request table, as any other has. */
import { bounded, type Context, planOf } from "../engine/messages/context.ts";
import { answerOf } from "../engine/messages/operate.ts";
import { type Operation, type Operations, SYNCHRONOUS_MS } from "../engine/messages/operations.ts";
import type { Call } from "../engine/model/declaration.ts";
import { RIGHTS } from "../engine/model/rights.ts";
import { failureOf, UspError } from "../engine/wire/errors.ts";
import { MAX_ID_CHARACTERS } from "../engine/wire/limits.ts";
import type { Body, CommandOutcome, Operate, Strings } from "../engine/wire/types.ts";
import type { Relay } from "./relay.ts";
import type { Service } from "./service.ts";
import { objectsOf } from "./writings.ts";

function outputsOf({ cmd_failure, req_output_args }: CommandOutcome): Strings {
  if (cmd_failure) throw new UspError(cmd_failure.err_code, cmd_failure.err_msg);
  return req_output_args?.output_args ?? {};
}

async function run(command: string, call: Call, service: Service, relay: Relay): Promise<Strings> {
  const { inputs: input_args, signal } = call;
  // Two controllers may well use one key.
  const command_key = crypto.randomUUID();
  const end = Promise.withResolvers<CommandOutcome>();
  const operate = async (command: string, input_args: Strings) => {
    const request = { command, command_key, send_resp: true, input_args };
    return (await service.ask("operate", request, SYNCHRONOUS_MS)).operation_results[0];
  };
  relay.awaited.set(command_key, end.resolve);
  const unwatch = service.onLeaving(() => {
    end.resolve({ cmd_failure: new UspError("commandFailure", "its service has left").failure });
  });
  try {
    const result = await operate(command, input_args);
    if (!result) throw new UspError("objectDoesNotExist", `the object of ${command} has gone`);
    if (!result.req_obj_path) return outputsOf(result);
    const row = result.req_obj_path.replace(/\.?$/, ".");
    const cancel = () => {
      operate(`${row}Cancel()`, {}).catch(() => {});
      end.resolve({ cmd_failure: new UspError("commandCanceled", "it was canceled").failure });
    };
    if (signal.aborted) cancel();
    signal.addEventListener("abort", cancel);
    return outputsOf(await end.promise);
  } finally {
    unwatch();
    relay.awaited.delete(command_key);
  }
}

export const runner = (service: Service, relay: Relay) => (command: string, call: Call) =>
  run(command, call, service, relay);

/** Throws `UspError`. Undefined if no answer is wanted. */
export async function operate(
  request: Operate,
  outer: Context,
  parts: { service: Service; relay: Relay; operations: Operations },
): Promise<Body | undefined> {
  const { service, relay, operations } = parts;
  const { command: path, command_key: commandKey, input_args: inputs } = request;
  if (commandKey.length > MAX_ID_CHARACTERS) {
    throw new UspError("invalidArguments", `command_key is over ${MAX_ID_CHARACTERS} characters`);
  }
  // The turn ends once the commands are under way, so that a slow one holds nothing up.
  const results = await service.turn(async () => {
    const context = service.mirror.contextOf(outer);
    const plan = planOf(path, context);
    const { member } = plan;
    if (member?.kind !== "command") throw new UspError("invalidPath", `${path} is not a command`);
    await service.loadRows([plan]);
    return bounded(objectsOf(plan, path, context)).map(async (instance) => {
      const executed_command = instance.path + member.name;
      const operation: Operation = {
        ...{ instance, command: member, inputs, commandKey },
        originator: outer.controller?.endpointId ?? "",
        announce: (news) => relay.announce(news),
      };
      try {
        if (!context.inquiry.may(RIGHTS.operate, instance, member)) {
          throw new UspError("permissionDenied", `no permission to run ${member.name}`);
        }
        const { afterAnswer } = outer;
        return member.declared.async
          ? { executed_command, req_obj_path: operations.request(operation, afterAnswer, () => {}) }
          : { executed_command, ...await operations.run(operation, afterAnswer) };
      } catch (error) {
        return { executed_command, cmd_failure: failureOf(error) };
      }
    });
  }, outer);
  return answerOf(request, await Promise.all(results));
}
