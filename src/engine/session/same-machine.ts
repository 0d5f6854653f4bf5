import type { ByteString } from '../core/bytes.ts';
import { joinPath } from '../core/path.ts';
import type { Rule } from '../filter/rule.ts';
import { mayDelete } from '../options/deletion.ts';
import type { Channel } from '../transfer/connection/channel.ts';
import { OwnSources } from '../transfer/own-sources.ts';
import { findOwnServer } from '../transport/own-server.ts';
import { sourcesOf } from './end.ts';
import { argumentsFor } from './server-command.ts';
import { selectionOf, type Transfer } from './transfer.ts';

/** The rules that keep the receiver from deleting the sources, where a remote shell has led back to this machine. */
export function protectOwnSources(transfer: Transfer, { context }: Channel): Rule[] {
  const { end, route } = transfer;
  const { settings } = end;
  const { remote, destination } = route;
  if (!remote || remote.daemon || destination === undefined || !mayDelete(settings)) return [];
  if (transfer.lists || end.runtime.files || process.platform !== 'linux') return [];
  const isPush = remote.side === 'receiver';
  const words = argumentsFor(transfer, remote, settings.protocol).open.slice(0, isPush ? 2 : 3);
  const server = findOwnServer(words, isPush ? [destination] : route.sources);
  if (!server) return [];

  const there = (path: ByteString) => (path.startsWith('/') ? path : joinPath(server.directory, path));
  // A list that only the server reads may name anything.
  const names = transfer.names ?? (settings.filesFrom && ['.']);
  const selection = selectionOf(transfer, names);
  if (isPush) return new OwnSources(context, selection, there(server.paths[0] ?? '')).protect(context);
  const sources = sourcesOf(server.paths, names, settings.relative).map((it) => ({ ...it, base: there(it.base) }));
  return new OwnSources(context, { ...selection, sources }, destination).protect(context);
}
