import { UsageError } from '../../core/errors.ts';
import { ALL, type Section } from '../option.ts';
import { MAX_STREAMS, parseShard } from '../parallel.ts';
import type { Settings } from '../settings.ts';
import { parseAge } from '../trash.ts';
import { integerIn } from '../values.ts';
import { secondsFrom } from '../watch.ts';
import { flag, option, setting } from './row.ts';

const MAX_JOBS = 128;

const fileSystem = (spelling: string, end: keyof Settings['fileSystems'], help: string) =>
  option(spelling, help, (it, value) => Object.assign(it.fileSystems, { [end]: value })).fast(ALL, 'fileSystems');

function parseRole(value: string): Settings['ranges'] {
  if (value === 'whole' || value === 'some') return value;
  throw new UsageError(`--ranges=${value}: expected whole or some`);
}

/** The other end may be any rsync, so it is told of none but --ranges, and of that only once it has offered it. */
export const BEYOND_RSYNC: Section = {
  title: 'Beyond rsync',
  options: [
    flag('plan', 'plan', 'sum up what would change, and change nothing; -v lists it all').fast(),
    flag('confirm', 'confirm', 'show that plan, ask, and then do only what it says').fast(),
    flag('verify', 'verify', 'name each difference in content or attributes, and change nothing').fast(),
    flag('watch', 'watch', 'stay, and send each change of a local source').fast(),
    setting('watch-delay=SECONDS', 'watchDelay', 'how long changes gather; 0.05 by default', secondsFrom(0)).fast(),
    setting(
      'watch-poll=SECONDS',
      'watchPoll',
      'scan this often, for storage that gives no events',
      secondsFrom(0.01),
    ).fast(),
    setting(
      'watch-rescan=SECONDS',
      'watchRescan',
      'make a full pass this often; 3600 by default, 0 for never',
      secondsFrom(0),
    ).fast(),
    setting('watch-exec=COMMAND', 'watchExec', 'run this after each batch, with the changed names as its input').fast(),
    setting('trash=AGE', 'trash', 'keep what is replaced or removed, for --undo; 30d by default', parseAge)
      .orElse('30d')
      .undoes({ trash: undefined })
      .fast(),
    flag('undo', 'undo', 'take back the last --trash run at this destination').fast(),
    flag('gitignore', 'gitignore', 'leave out what git ignores, after any other rules').fast(),
    flag('detect-renames', 'detectRenames', 'when receiving, take a moved file from its old place').fast({
      digests: false,
    }),
    setting(
      'retry=COUNT',
      'retries',
      'connect again this often if the connection fails, and resume',
      integerIn(0, 1_000_000),
    ).fast(),
    setting(
      'streams=COUNT',
      'streams',
      'share the files among this many connections',
      integerIn(1, MAX_STREAMS),
    ).fast(),
    setting('shard=K/N', 'shard', 'copy only part K of N, and delete nothing; end with a plain run', parseShard).fast({
      digests: false,
    }),
    setting('ranges=ROLE', 'ranges', undefined, parseRole).tells('both').fast(),
    setting('jobs=COUNT', 'jobs', 'work on this many directories at once; 1 is serial', integerIn(1, MAX_JOBS)).fast(),
    fileSystem('fs=NAME', 'own', "this end's files are in zip:PATH, jar:file:PATH, memory or module:PATH"),
    fileSystem('source-fs=NAME', 'source', 'the same, for the source of a local copy'),
    fileSystem('dest-fs=NAME', 'destination', 'the same, for its destination'),
  ],
};
