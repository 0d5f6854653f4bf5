import { UsageError } from '../../core/errors.ts';
import type { Route } from '../../ends/route.ts';
import type { Settings } from '../../options/settings.ts';

const AT_DESTINATION = 'no file is on this machine. Put -M before it to give it to the destination';
const ON_A_HOST = 'run the command on one of the two hosts';

const UNFIT: [isUsed: (settings: Settings) => unknown, option: string, advice: string][] = [
  [(it) => it.streams > 1, '--streams', ON_A_HOST],
  [(it) => it.shard, '--shard', ON_A_HOST],
  [(it) => it.batch, 'a batch file', ON_A_HOST],
  [(it) => it.charset !== undefined, '--iconv', ON_A_HOST],
  [(it) => it.filesFrom?.remote, 'a remote --files-from list', 'keep the list on this machine'],
  [
    (it) => it.removeSourceFiles,
    '--remove-source-files',
    `the two paths might lead to the same files, so ${ON_A_HOST}`,
  ],
  [(it) => it.fakeSuper, '--fake-super', AT_DESTINATION],
  [(it) => it.mungeLinks, '--munge-links', AT_DESTINATION],
  [(it) => it.copyAs, '--copy-as', AT_DESTINATION],
  [(it) => it.database !== undefined, '--db', AT_DESTINATION],
  [(it) => !it.cache, '--no-cache', AT_DESTINATION],
  [(it) => it.deferWrite, '--defer-write', AT_DESTINATION],
  [(it) => it.dropDevices, '--drop-D', AT_DESTINATION],
];

/** Refuses what cannot work, or would not be safe, where both ends are servers. */
export function checkTwoServers({ from, to }: Route, settings: Settings): void {
  if (!from.server || !to.server) return;
  const unfit = UNFIT.find(([isUsed]) => isUsed(settings));
  if (unfit) throw new UsageError(`${unfit[1]} cannot be used between two remote hosts: ${unfit[2]}`);
  if (from.server.connect && !from.server.daemon && !to.server.daemon)
    throw new UsageError('connect cannot be used between two remote hosts: it is not told which one to reach');
}
