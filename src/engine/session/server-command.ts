import type { Remote } from '../options/location.ts';
import { type ServerArguments, serverArguments } from '../options/server-arguments.ts';
import { canRecurseIncrementally } from '../transfer/connection/handshake.ts';
import type { Run } from '../transfer/context.ts';
import type { Peer } from '../transport/peer.ts';
import { startShell } from '../transport/shell.ts';
import { clientInfoFor } from '../wire/dialect.ts';
import type { Transfer } from './transfer.ts';

export function argumentsFor(
  { command, route }: Transfer,
  { side, daemon }: Remote,
  protocol: number,
): ServerArguments {
  const incremental = canRecurseIncrementally(command.options, side === 'sender' ? 'receiver' : 'sender');
  const paths = side === 'sender' ? route.sources : [route.destination ?? ''];
  const clientInfo = protocol < 30 ? '' : clientInfoFor(incremental, command.options.streams > 1);
  const reader = daemon ? 'daemon' : 'shell';
  return serverArguments({ ...command.options, protocol }, { side, paths, clientInfo, reader });
}

/** Starts a server that is no daemon. */
export function startServer(transfer: Transfer, remote: Remote, { emit }: Run): Promise<Peer> {
  const { settings, runtime } = transfer.end;
  const words = argumentsFor(transfer, remote, settings.protocol).open;
  return transfer.connect?.(words) ?? startShell(settings, runtime.env, remote, words, emit);
}
