import { UsageError } from '../../core/errors.ts';
import { INFO_TOPICS, parseLevels } from '../levels.ts';
import {
  assign,
  counter,
  fast,
  flag,
  named,
  type Option,
  type Section,
  say,
  setting,
  textual,
  toReceiver,
} from '../option.ts';
import { hasEscape } from '../resolve.ts';
import type { InfoTopic } from '../settings.ts';

function levelsOption(name: 'info' | 'debug', help: string): Option {
  return {
    ...named(`${name}=TOPICS`, help),
    set({ asGiven }, value) {
      // A newer client may know topics that we do not.
      const levels = parseLevels(name, value, asGiven.server);
      if (levels) Object.assign(asGiven[name], levels);
      else asGiven.help = name;
    },
  };
}

function oneOf<Word extends string>(words: readonly Word[], complaint: (value: string) => string) {
  return (value: string): Word => {
    const word = words.find((known) => value !== '' && known.startsWith(value.toLowerCase()));
    if (!word) throw new UsageError(complaint(value));
    return word;
  };
}

export const REPORTING: Section = {
  title: 'Reporting',
  options: [
    fast(counter('verbose v', 'verbosity', 'both', 'name what changes; repeat for more')),
    fast(flag('quiet q', 'quiet', 'both', 'show only errors')),
    {
      ...named('itemize-changes i', 'show what changes in each file; twice shows unchanged ones too'),
      allows: { itemize: { skipUpToDate: (it) => it.itemize < 2 } },
      set: ({ asGiven }) => void asGiven.itemize++,
      unset: say({ itemize: 0 }),
    },
    {
      ...fast(textual('out-format log-format=FORMAT', 'outFormat', 'show each change like this, such as "%i %n%L"'), {
        noWire: (it) => !hasEscape(it.outFormat, 'C'),
      }),
      // A receiver needs to know only how much to tell us, and old ones know only the old spelling.
      forward: toReceiver(({ outFormat, itemize, verbosity, retries, maxDelete }) => {
        // With any format it tells of each deletion, which the next try must count.
        if (outFormat === undefined && !(retries > 0 && maxDelete !== undefined)) return false;
        const value = ['', '%i', '%i%I'][itemize] || (hasEscape(outFormat, 'o') ? '%o' : verbosity === 0 && 'X');
        return value && [{ option: '--log-format', value }];
      }),
    },
    {
      ...named('progress', 'show the progress of each file'),
      set: say({ progress: true }),
      unset: say({ progress: false }),
    },
    fast(flag('bar', 'bar', 'neither', 'show one progress bar for the whole transfer'), { digests: false }),
    fast(flag('json', 'json', 'neither', 'report as one JSON object to a line')),
    fast(textual('why=PATH', 'why', 'say what would become of PATH and why, and change nothing'), {
      matchInScan: false,
    }),
    {
      ...named('P', 'both --partial and --progress'),
      set(options) {
        options.partial = options.asGiven.progress = true;
      },
    },
    {
      ...named('stats', 'end with statistics'),
      set: ({ asGiven }) => void asGiven.stats++,
      unset: say({ stats: 0 }),
      forward: toReceiver(({ asGiven }) => asGiven.stats > 0),
    },
    fast(counter('human-readable h', 'humanReadable', 'neither', 'show sizes in units of 1000; twice, of 1024')),
    fast(flag('8-bit-output 8', 'eightBitOutput', 'neither', 'print bytes above 127 as they are')),
    {
      ...levelsOption('info', 'choose what is reported; --info=help lists the topics'),
      // -vv names the files that stay ahead of those that are sent, as a receiver that runs ahead does.
      allows: { info: { skipUpToDate: (it) => it.info.name < 2, noWire: (it) => it.info.name < 2 || it.itemize > 0 } },
      forward: ({ asGiven }, server) =>
        Object.entries(asGiven.info)
          .filter(([topic]) => INFO_TOPICS[topic as InfoTopic].servers?.includes(server))
          .map(([topic, level]) => topic.toUpperCase() + (level === 1 ? '' : level))
          .join(',') || undefined,
    },
    {
      ...levelsOption('debug', 'trace decisions; --debug=help lists the topics'),
      allows: { debug: { matchInScan: (it) => !it.debug.filter, noWire: (it) => !it.debug.nstr } },
    },
    fast(textual('log-file=FILE', 'logFile', 'also append a log to FILE')),
    fast(textual('log-file-format=FORMAT', 'logFileFormat', 'log each change like this'), {
      noWire: (it) => !hasEscape(it.logFileFormat, 'C'),
    }),
    {
      ...fast(
        setting(
          'stderr=errors|all|client',
          'stderr',
          'what goes to standard error',
          oneOf(
            ['errors', 'all', 'client'],
            (value) => `--stderr mode "${value}" is not one of errors, all, or client`,
          ),
        ),
      ),
      forward: ({ stderr }) =>
        stderr !== 'errors' && [{ option: stderr === 'all' ? '--msgs2stderr' : '--no-msgs2stderr' }],
    },
    { ...named('msgs2stderr'), set: assign({ stderr: 'all' }), unset: assign({ stderr: 'client' }) },
    fast(
      setting('outbuf=N|L|B', 'outbuf', 'buffer output not at all, by line, or by block', (value) =>
        oneOf(
          ['none', 'line', 'block'],
          () => 'Invalid --outbuf setting -- specify N, L, or B.',
        )(value.charAt(0).replace(/u/i, 'n').replace(/f/i, 'b')),
      ),
    ),
    { ...named('version V', 'show the version; twice, as JSON'), set: ({ asGiven }) => void asGiven.version++ },
    { ...named('help', 'show this list; so does -h on its own'), set: say({ help: 'options' }) },
  ],
};
