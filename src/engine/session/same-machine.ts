import type { ByteString } from '../core/bytes.ts';
import { UsageError } from '../core/errors.ts';
import { joinPath } from '../core/path.ts';
import type { Rule } from '../filter/rule.ts';
import { mayDelete } from '../options/deletion.ts';
import type { Channel } from '../transfer/connection/channel.ts';
import { OwnSources } from '../transfer/own-sources.ts';
import { findOwnServer } from '../transport/own-server.ts';
import { argumentsFor } from './server-command.ts';
import { sourcesOf } from './setup.ts';
import { selectionOf, type Transfer } from './transfer.ts';

const REMOVAL_REFUSAL =
  '--remove-source-files would remove the only copy: the host is this machine, and the destination is the source';

/** The rules that keep the receiver from deleting the sources, where a remote shell has led back to this machine. */
export function protectOwnSources(transfer: Transfer, { context }: Channel): Rule[] {
  const { end, route } = transfer;
  const { settings } = end;
  const { remote, destination } = route;
  if (!remote || remote.daemon || destination === undefined || !(mayDelete(settings) || settings.removeSourceFiles))
    return [];
  if (transfer.lists || !(route.from.isOnDisk || route.to.isOnDisk) || process.platform !== 'linux') return [];
  const isPush = route.from.isHere;
  const words = argumentsFor(transfer, remote, settings.protocol).open.slice(0, isPush ? 2 : 3);
  const server = findOwnServer(words, isPush ? [destination] : route.sources);
  if (!server) return [];

  const there = (path: ByteString) => (path.startsWith('/') ? path : joinPath(server.directory, path));
  // A list that only the server reads may name anything.
  const names = transfer.names ?? (settings.filesFrom && ['.']);
  const selection = selectionOf(transfer, names);
  const sources = isPush
    ? selection.sources
    : sourcesOf(server.paths, names, settings.relative).map((it) => ({ ...it, base: there(it.base) }));
  const own = new OwnSources(context, { ...selection, sources }, isPush ? there(server.paths[0] ?? '') : destination);
  if (settings.removeSourceFiles && own.haveOwnPlace) throw new UsageError(REMOVAL_REFUSAL);
  return own.protect(context);
}
