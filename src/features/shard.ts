import type { ByteString } from '../engine/core/bytes.ts';
import { asSyncError, UsageError } from '../engine/core/errors.ts';
import { joinPath, splitPath } from '../engine/core/path.ts';
import { parseChmod, thenChange } from '../engine/options/chmod.ts';
import { sourcesOf } from '../engine/session/setup.ts';
import { derived, type Feature, type Transfer } from '../engine/session/transfer.ts';

const LOST_RACE = /mkdir ".*" (\(in .*\) )?failed: .*\(17\)/s;

/** --shard: lets runs share a destination. The engine itself keeps to the shard's files. */
export const withShard: Feature = async (given, emit, next) => {
  const { settings } = given.end;
  if (!given.route.remote && !given.route.to.isOnDisk)
    throw new UsageError('--shard cannot be used with --dest-fs, or a store as the destination');
  // A shard that closed a directory would lock the others out of it.
  const chmod = settings.perms ? thenChange(settings.chmod, parseChmod('Du+rwx', 0)) : settings.chmod;
  const route = { ...given.route, destination: destinationOf(given) };
  const merges = [...given.rules, ...given.cvsRules].filter(({ dirMerge }) => dirMerge);
  const ruleFiles = merges.map(({ pattern }) => splitPath(pattern)[1]);
  const suffix = settings.backup?.directory === undefined ? settings.backup?.suffix : undefined;
  const shard = settings.shard && { ...settings.shard, ruleFiles, suffix };
  const transfer = { ...derived(given, { shard, chmod, capturesErrors: true }), route };
  let hasLostRace = false;
  try {
    return await next(transfer, (event) => {
      hasLostRace ||= event.type === 'peer-text' && LOST_RACE.test(event.text);
      emit(event);
    });
  } catch (failure) {
    if (!hasLostRace && !LOST_RACE.test(asSyncError(failure).message)) throw failure;
    const message = 'rsync: another shard has just made the destination; starting again';
    emit({ type: 'problem', severity: 'warning', side: 'sender', message });
    return next(transfer, emit);
  }
};

/** A receiver that is sent one entry of many must not take a missing destination for that entry's new name. */
function destinationOf({ route: { to, sources, destination }, names, end }: Transfer): ByteString | undefined {
  if (to.isHere || !destination || destination.endsWith('/')) return destination;
  const { recursive, relative } = end.settings;
  const [first, another] = sourcesOf(sources, names, relative);
  const isTree = recursive && first && end.realDirectory(joinPath(first.base, first.parts.join('/')) || '.');
  const isOne = !another && !isTree && !first?.wantsContents && first?.parts.length === 1;
  return isOne ? destination : `${destination}/`;
}
