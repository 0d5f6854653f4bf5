import type { Remote } from '../ends/route.ts';
import { startShell } from '../logins/shell.ts';
import { derive } from '../options/derive.ts';
import { type ServerArguments, serverArguments } from '../options/server-arguments.ts';
import type { Settings } from '../options/settings.ts';
import { canRecurseIncrementally } from '../transfer/connection/handshake.ts';
import type { Run } from '../transfer/context.ts';
import type { Peer } from '../transport/peer.ts';
import { clientInfoFor } from '../wire/dialect.ts';
import type { Transfer } from './transfer.ts';

/**
 * A receiving rsync takes the file in a --*-dest for the start of the new one, and so skips a file that has shrunk. A
 * sender cannot tell that from a file that is up to date.
 */
export function appendsBesideBasis({ append, alternates, remoteOptions }: Settings): boolean {
  const namesBasis = (word: string) => /^--((link|copy|compare)-dest|fuzzy)|^-y/.test(word);
  return append !== undefined && (alternates !== undefined || remoteOptions.some(namesBasis));
}

export function argumentsFor(
  { end: { settings }, route }: Transfer,
  { side, daemon }: Remote,
  protocol: number,
): ServerArguments {
  const incremental = canRecurseIncrementally(settings, side === 'sender' ? 'receiver' : 'sender');
  const paths = side === 'sender' ? route.sources : [route.destination ?? ''];
  // Only kitesync takes up the offer of ranges, which therefore also tells it from rsync.
  const offersRanges = settings.streams > 1 || (side === 'receiver' && appendsBesideBasis(settings));
  const clientInfo =
    protocol < 30 ? '' : clientInfoFor(incremental, offersRanges, !route.from.isHere && !route.to.isHere);
  const reader = daemon ? 'daemon' : 'shell';
  return serverArguments(derive(settings, { protocol }), { side, paths, clientInfo, reader });
}

/** Starts a server that is no daemon. */
export function startServer(transfer: Transfer, remote: Remote, { emit }: Run): Promise<Peer> {
  const { settings, runtime } = transfer.end;
  const words = argumentsFor(transfer, remote, settings.protocol).open;
  return remote.connect?.(words) ?? startShell(settings, runtime, remote, words, emit);
}
