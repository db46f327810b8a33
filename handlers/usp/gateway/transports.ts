import { isOnGateway } from "../settings.ts";
import type { Context, Facet } from "./facet.ts";

/** Loads the transports that the config uses, in the order in which a notification tries them. */
export async function transportFacets(context: Context): Promise<Facet[]> {
  const { brokers, controllers, stomp, websocketServer, localServices } = context.settings;
  const facets: Record<string, Facet> = {};
  const reaches = (name: string) => (id: string) => !!facets[name]?.transport?.routeTo(id);
  if (brokers.length) facets.mqtt = (await import("./mqtt.ts")).mqttFacet(context);
  if (controllers.some(({ websocket }) => websocket)) {
    facets.client = (await import("./websocket.ts")).websocketFacet(context, reaches("server"));
  }
  if (websocketServer) {
    const { websocketServerFacet } = await import("./websocket_server.ts");
    facets.server = websocketServerFacet(context, websocketServer, reaches("client"));
  }
  if (stomp) facets.stomp = (await import("./stomp.ts")).stompFacet(context, stomp);
  if (localServices.some(isOnGateway) || controllers.some(({ unixSocket }) => unixSocket)) {
    facets.uds = (await import("./unix_sockets.ts")).unixSocketsFacet(context);
  }
  if (localServices.length) {
    const { localServicesFacet } = await import("./local_services.ts");
    facets.broker = await localServicesFacet(context, facets);
  }
  return Object.values(facets);
}
