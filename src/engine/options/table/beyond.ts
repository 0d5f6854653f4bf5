import { UsageError } from '../../core/errors.ts';
import { ALL, fast, flag, named, type Option, type Section, setting, textual } from '../option.ts';
import { MAX_STREAMS, parseShard } from '../parallel.ts';
import type { Settings } from '../settings.ts';
import { parseAge } from '../trash.ts';
import { integerIn } from '../values.ts';
import { secondsFrom } from '../watch.ts';

const MAX_JOBS = 128;

function fileSystem(spelling: string, end: keyof Settings['fileSystems'], help: string): Option {
  return {
    ...named(spelling, help),
    allows: { fileSystems: ALL },
    set: ({ fileSystems }, value) => void Object.assign(fileSystems, { [end]: value }),
  };
}

/** The other end may be any rsync, so it is told of none but --ranges, and of that only once it has offered it. */
export const BEYOND_RSYNC: Section = {
  title: 'Beyond rsync',
  options: [
    fast(flag('plan', 'plan', 'neither', 'sum up what would change, and change nothing; -v lists it all')),
    fast(flag('confirm', 'confirm', 'neither', 'show that plan, ask, and then do only what it says')),
    fast(flag('verify', 'verify', 'neither', 'name each difference in content or attributes, and change nothing')),
    fast(flag('watch', 'watch', 'neither', 'stay, and send each change of a local source')),
    fast(setting('watch-delay=SECONDS', 'watchDelay', 'how long changes gather; 0.05 by default', secondsFrom(0))),
    fast(
      setting(
        'watch-poll=SECONDS',
        'watchPoll',
        'scan this often, for storage that gives no events',
        secondsFrom(0.01),
      ),
    ),
    fast(
      setting(
        'watch-rescan=SECONDS',
        'watchRescan',
        'make a full pass this often; 3600 by default, 0 for never',
        secondsFrom(0),
      ),
    ),
    fast(textual('watch-exec=COMMAND', 'watchExec', 'run this after each batch, with the changed names as its input')),
    {
      ...fast(setting('trash=AGE', 'trash', 'keep what is replaced or removed, for --undo; 30d by default', parseAge)),
      bare: '30d',
      unset: (options) => void Object.assign(options, { trash: undefined }),
    },
    fast(flag('undo', 'undo', 'neither', 'take back the last --trash run at this destination')),
    fast(flag('gitignore', 'gitignore', 'neither', 'leave out what git ignores, after any other rules')),
    fast(flag('detect-renames', 'detectRenames', 'neither', 'when receiving, take a moved file from its old place'), {
      digests: false,
    }),
    fast(
      setting(
        'retry=COUNT',
        'retries',
        'connect again this often if the connection fails, and resume',
        integerIn(0, 1_000_000),
      ),
    ),
    fast(setting('streams=COUNT', 'streams', 'share the files among this many connections', integerIn(1, MAX_STREAMS))),
    fast(setting('shard=K/N', 'shard', 'copy only part K of N, and delete nothing; end with a plain run', parseShard), {
      digests: false,
    }),
    {
      ...named('ranges=ROLE'),
      allows: { ranges: ALL },
      set(options, value) {
        if (value !== 'whole' && value !== 'some') throw new UsageError(`--ranges=${value}: expected whole or some`);
        options.ranges = value;
      },
      forward: ({ ranges }) => ranges,
    },
    fast(setting('jobs=COUNT', 'jobs', 'work on this many directories at once; 1 is serial', integerIn(1, MAX_JOBS))),
    fileSystem('fs=NAME', 'own', "this end's files are in zip:PATH, jar:file:PATH, memory or module:PATH"),
    fileSystem('source-fs=NAME', 'source', 'the same, for the source of a local copy'),
    fileSystem('dest-fs=NAME', 'destination', 'the same, for its destination'),
  ],
};
