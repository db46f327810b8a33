import type { Custody } from "../couriers.ts";
import type { Postgres } from "../postgres/engine.ts";

const HOLDER = "select node from holders where gateway = $1";

/**
 * With the embedded broker, a gateway is looked after by the process that it last connected to. So
 * a command and its response pass from one process to another only through the database.
 */
export class Holders implements Custody {
  constructor(private readonly engine: Postgres, private readonly node: number) {}

  /** From now on, `has` costs no round trip of its own. */
  readAhead(): this {
    this.engine.firstRead = HOLDER;
    return this;
  }

  /** One that nobody has yet, it takes. */
  has(gateway: string): boolean {
    const holder = this.engine.get<{ node: number }>(HOLDER, gateway);
    return holder ? holder.node === this.node : this.take(gateway);
  }

  /** Inside a change. False if it had the gateway already. */
  take(gateway: string): boolean {
    return !!this.engine.get(
      `INSERT INTO holders VALUES ($1, $2) ON CONFLICT (gateway)
        DO UPDATE SET node = $2 WHERE holders.node <> $2 RETURNING node`,
      ...[gateway, this.node],
    );
  }

  all(): string[] {
    return this.apbs().map(({ gateway }) => gateway);
  }

  apbs(): { id: string; gateway: string; status: string | null }[] {
    const text =
      "SELECT id, gateway, status FROM holders JOIN apbs USING (gateway) WHERE node = $1";
    return this.engine.all(text, this.node);
  }

  /** Inside a change. Gives up to `limit` gateways of a process that is gone, which are ours now. */
  adopt(from: number, limit: number): string[] {
    return this.engine.all<{ gateway: string }>(
      `UPDATE holders SET node = $1 WHERE gateway = ANY(ARRAY(
        SELECT gateway FROM holders WHERE node = $2 LIMIT $3 FOR UPDATE SKIP LOCKED)) RETURNING gateway`,
      ...[this.node, from, limit],
    ).map(({ gateway }) => gateway);
  }
}
