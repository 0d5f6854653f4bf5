import type { ByteString } from '../core/bytes.ts';
import type { Side } from '../core/events.ts';
import type { End } from './end.ts';
import { behind, type Connect, type Server } from './place.ts';

/** Who sends what to whom. `destination` is undefined when the sources are only to be listed. */
export interface Route {
  readonly from: End;
  readonly sources: readonly ByteString[];
  readonly to: End;
  readonly destination: ByteString | undefined;
  /** The server that this process speaks to, and its part. Of two, the source's. */
  readonly remote: Remote | undefined;
}

export type Remote = Server & { readonly side: Side };

export function routeBetween(from: End, sources: Route['sources'], to: End, destination: Route['destination']): Route {
  const receiver = to.server && { ...to.server, side: 'receiver' as const };
  return { from, sources, to, destination, remote: from.server ? { ...from.server, side: 'sender' } : receiver };
}

/** In a local copy the client is the sender. */
export const ownSide = ({ from }: Route): Side => (from.isHere ? 'sender' : 'receiver');

/** The same route, with its server started by `connect`. */
export function connectedBy(route: Route, connect: Connect | undefined): Route {
  const reach = (end: End) => (end.server && connect ? end.at(behind({ ...end.server, connect })) : end);
  return routeBetween(reach(route.from), route.sources, reach(route.to), route.destination);
}
