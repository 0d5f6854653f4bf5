import type { ByteString } from '../engine/core/bytes.ts';
import { createStatistics } from '../engine/core/events.ts';
import { IN_HOME } from '../engine/options/location.ts';
import { derived, type Feature, type RunTransfer } from '../engine/session/transfer.ts';
import type { Host } from '../engine/storage/storage.ts';
import { withRetries } from './retry.ts';

/** Logs in to each store that has a host, and fits the transfer's paths and settings to what that host is like. */
export const withHosts: Feature = async (transfer, emit, next) => {
  const { from, sources, to, destination } = transfer.route;
  let source: Host | undefined;
  let target: Host | undefined;
  // One after the other, since each may ask for a password.
  const reach: RunTransfer = async (_, sink) => {
    source = await from.store?.reach?.(sink);
    target = await to.store?.reach?.(sink);
    return { exitCode: 0, statistics: createStatistics() };
  };
  await withRetries(transfer, emit, reach);
  const route = {
    ...transfer.route,
    sources: sources.map((path) => fromHome(path, source, transfer.end.settings.relative)),
    destination: destination && fromHome(destination, target),
  };
  return next({ ...derived(transfer, { ...source?.settings, ...target?.settings }), route }, emit);
};

/** As with `host:path`, a `relative` source keeps only what follows the home. */
function fromHome(path: ByteString, host: Host | undefined, relative = false): ByteString {
  if (!host || !IN_HOME.test(path)) return path;
  const rest = path.replace(IN_HOME, '');
  return host.home.replace(/\/$/, '') + (relative && !rest.includes('/./') ? '/.' : '') + rest || '/';
}
