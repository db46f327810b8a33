import type { Log } from "../../../lib/process/log.ts";
import { contentOf } from "../engine/records.ts";
import type { Arrival } from "../engine/transport.ts";
import { UspError } from "../engine/wire/errors.ts";
import { decodeRecord, encodeMsg, messageRecord } from "../engine/wire/mod.ts";
import { MSG_TYPES, type UspRecord } from "../engine/wire/types.ts";
import type { MqttSettings } from "./mqtt_options.ts";

/** R-MQTT.26a: knows the controllers whose records show another version of MQTT than ours. */
export class Mismatches {
  readonly #withoutReplyTopic = new Set<string>();
  readonly #ofOtherVersion = new Set<string>();

  constructor(
    private readonly endpointId: string,
    private readonly onMended: (endpointId: string) => void,
    private readonly log: Log,
  ) {}

  has(endpointId: string): boolean {
    return this.#withoutReplyTopic.has(endpointId) || this.#ofOtherVersion.has(endpointId);
  }

  /** Whether the record is to go no further. A request in it has then been sent an Error. */
  refuses(arrival: Arrival, version: MqttSettings["version"], hasReplyTopic: boolean): boolean {
    let record: UspRecord;
    try {
      record = decodeRecord(arrival.record);
    } catch {
      return false;
    }
    const { from_id: id, to_id, mqtt_connect } = record;
    if (to_id !== this.endpointId || !arrival.admits(id)) return false;
    const was = this.has(id);
    const note = (ids: Set<string>, isSo: boolean) => isSo ? ids.add(id) : ids.delete(id);
    note(this.#withoutReplyTopic, version === "3.1.1" && !hasReplyTopic);
    if (mqtt_connect) note(this.#ofOtherVersion, !!mqtt_connect.version !== (version === "5.0"));
    if (!this.has(id)) {
      if (was) this.onMended(id);
      return false;
    }
    const reason = this.#ofOtherVersion.has(id)
      ? `its connect record is not for MQTT ${version}`
      : "its topic lacks /reply-to=, which MQTT 3.1.1 needs";
    if (!was) this.log.warn(`nothing is sent to ${id} while ${reason}`);
    const error = new UspError("invalidRecordValue", `the sender is refused: ${reason}`);
    const content = contentOf(record.no_session_context?.payload, error);
    if (content.kind !== "faulty") return true;
    // R-MTP.5
    const header = { msg_id: content.header.msg_id, msg_type: MSG_TYPES.error };
    const message = encodeMsg({ header, body: { error: error.failure } });
    arrival.reply.send(messageRecord({ from: to_id, to: id }, message)).catch(() => {});
    return true;
  }
}
