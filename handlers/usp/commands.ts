import { UsageError } from "../../lib/process/errors.ts";
import type { Endpoint } from "./engine/endpoint.ts";
import { createdIn, deletedIn, settingsOf, valuesIn } from "./engine/local.ts";
import { CODES, UspError } from "./engine/wire/errors.ts";
import type { Request, Response } from "./engine/wire/types.ts";

/** What `phg-agent usp …` does in the running agent. */
export class Commands {
  constructor(private readonly endpoint: () => Endpoint) {}

  /** With every right. Secrets read as empty all the same. */
  get(path: string): Record<string, string> {
    return asCommand(() => this.endpoint().get(path));
  }

  /** Gives what the parameter now reads as. */
  set(path: string, value: string): Record<string, string> {
    asCommand(() => this.endpoint().set({ [path]: value }));
    return this.get(path);
  }

  /** As `get`, with the objects of local services too. */
  async read(path: string): Promise<Record<string, string>> {
    const response = await this.#delegated({ get: { param_paths: [path] } });
    const [result] = response?.get_resp?.req_path_results ?? [];
    if (result?.err_code) throw asMistake(new UspError(result.err_code, result.err_msg ?? ""));
    return result ? valuesIn(result.resolved_path_results) : this.get(path);
  }

  /** As `set`, with the objects of local services too. */
  async write(path: string, value: string): Promise<Record<string, string>> {
    const cut = path.lastIndexOf(".") + 1;
    const update_objs = [settingsOf(path.slice(0, cut), { [path.slice(cut)]: value })];
    const response = await this.#delegated({ set: { allow_partial: false, update_objs } });
    return response ? await this.read(path) : this.set(path, value);
  }

  /** Gives the paths of the new rows. */
  async add(table: string, settings: string[]): Promise<string[]> {
    const values = valuesOf(settings);
    const create_objs = [settingsOf(table, values)];
    const response = await this.#delegated({ add: { allow_partial: false, create_objs } });
    return response ? createdIn(response) : asCommand(() => this.endpoint().add(table, values));
  }

  /** Gives the paths of the rows that are gone. */
  async delete(path: string): Promise<string[]> {
    const response = await this.#delegated({ delete: { allow_partial: false, obj_paths: [path] } });
    return response ? deletedIn(response) : asCommand(() => this.endpoint().delete(path));
  }

  /** Gives the outputs by the command's path and their names, or the row of what goes on running. */
  async operate(command: string, inputs: string[], waits = false): Promise<Record<string, string>> {
    try {
      const outputs: Record<string, string> = {};
      for (const result of await this.endpoint().operate(command, valuesOf(inputs), waits)) {
        const { executed_command: path, cmd_failure, req_obj_path, req_output_args } = result;
        if (cmd_failure) {
          throw new UspError(cmd_failure.err_code, `${path}: ${cmd_failure.err_msg}`);
        }
        outputs[path] = req_obj_path ?? "done";
        for (const [name, value] of Object.entries(req_output_args?.output_args ?? {})) {
          outputs[`${path}.${name}`] = value;
        }
      }
      return outputs;
    } catch (error) {
      throw asMistake(error);
    }
  }

  #delegated(request: Request): Promise<Response | undefined> {
    return this.endpoint().delegated(request).catch((error) => Promise.reject(asMistake(error)));
  }
}

function valuesOf(settings: string[]): Record<string, string> {
  return Object.fromEntries(settings.map((setting, index) => {
    const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(setting) ?? [];
    // It may be a secret, so it is not quoted.
    if (!name) throw new UsageError(`value ${index + 1} is not of the form NAME=VALUE`);
    return [name, value];
  }));
}

/** A refusal is the mistake of whoever gave the command. */
function asMistake(error: unknown): unknown {
  const failures: number[] = [CODES.internalError, CODES.commandFailure];
  const isMistake = error instanceof UspError && !failures.includes(error.code);
  return isMistake ? new UsageError(`${error.message} (USP error ${error.code})`) : error;
}

function asCommand<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw asMistake(error);
  }
}
