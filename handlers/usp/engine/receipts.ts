import { Buffer } from "node:buffer";
import type { Database } from "../../../lib/storage/database.ts";
import { sealed, StoredRecord } from "../../../lib/storage/record.ts";
import type { Delivery } from "./transport.ts";

interface Receipt {
  id: string;
  /** The encoded message in base64. Empty if the request wanted none. */
  answer: string;
}

/** A request that has left its queue without an answer. */
export type Debt = [endpointId: string, msgId: string];

/**
 * The answer to each queue's last request that changed something. A queue delivers the next only
 * once the last is done with, so one receipt for each is enough.
 */
export class Receipts {
  constructor(private readonly database: Database) {}

  /** Call inside the transaction of the change. */
  keep({ queue, id }: Delivery, answer: Uint8Array = new Uint8Array()): void {
    this.#of(queue).set(sealed({ id, answer: Buffer.from(answer).toString("base64") }));
  }

  /** Undefined unless an earlier attempt got as far as its commit. */
  answerTo({ queue, id, attempt }: Delivery): Uint8Array | undefined {
    const receipt = attempt > 1 ? this.#of(queue).value : undefined;
    return receipt?.id === id ? Buffer.from(receipt.answer, "base64") : undefined;
  }

  get debts(): Debt[] {
    return this.#debts.value ?? [];
  }

  owe(debt: Debt): void {
    this.#debts.set([...this.debts, debt]);
  }

  settle([to, id]: Debt): void {
    this.#debts.set(this.debts.filter((debt) => debt[0] !== to || debt[1] !== id));
  }

  get #debts(): StoredRecord<Debt[]> {
    return new StoredRecord(this.database, "usp/debts");
  }

  /** Read afresh, since a copy in memory would outlive a transaction that fails. */
  #of(queue: string): StoredRecord<Receipt> {
    return new StoredRecord(this.database, `usp/receipt/${queue}`);
  }
}
