import { UsageError } from '../../core/errors.ts';
import { INFO_TOPICS, parseLevels } from '../levels.ts';
import type { Section } from '../option.ts';
import { hasEscape } from '../resolve.ts';
import { counter, flag, option, saidCounter, saidFlag, say, setting } from './row.ts';

const levelsOption = (name: 'info' | 'debug', help: string) =>
  setting(`${name}=TOPICS`, name, help).does(({ asGiven }, value) => {
    // A newer client may know topics that we do not.
    const levels = parseLevels(name, value, asGiven.server);
    if (levels) Object.assign(asGiven[name], levels);
    else asGiven.help = name;
  });

function parseStderr(value: string) {
  const mode = (['errors', 'all', 'client'] as const).find((known) => value && known.startsWith(value.toLowerCase()));
  if (mode) return mode;
  throw new UsageError(`--stderr mode "${value}" is not one of errors, all, or client`);
}

function parseOutbuf(value: string) {
  const mode = ({ n: 'none', u: 'none', l: 'line', b: 'block', f: 'block' } as const)[value.charAt(0).toLowerCase()];
  if (mode) return mode;
  throw new UsageError('Invalid --outbuf setting -- specify N, L, or B.');
}

export const REPORTING: Section = {
  title: 'Reporting',
  options: [
    counter('verbose v', 'verbosity', 'name what changes; repeat for more').tells('both').fast(),
    flag('quiet q', 'quiet', 'show only errors').tells('both').fast(),
    saidCounter('itemize-changes i', 'itemize', 'show what changes in each file; twice shows unchanged ones too').fast({
      skipUpToDate: (it) => it.itemize < 2,
    }),
    setting('out-format log-format=FORMAT', 'outFormat', 'show each change like this, such as "%i %n%L"')
      // A receiver needs to know only how much to tell us, and old ones know only the old spelling.
      .tells('receiver', ({ outFormat, itemize, verbosity, retries, maxDelete }) => {
        // With any format it tells of each deletion, which the next try must count.
        if (outFormat === undefined && !(retries > 0 && maxDelete !== undefined)) return false;
        const value = ['', '%i', '%i%I'][itemize] || (hasEscape(outFormat, 'o') ? '%o' : verbosity === 0 && 'X');
        return value && [{ option: '--log-format', value }];
      })
      .fast({ noWire: (it) => !hasEscape(it.outFormat, 'C') }),
    saidFlag('progress', 'progress', 'show the progress of each file'),
    flag('bar', 'bar', 'show one progress bar for the whole transfer').fast({ digests: false }),
    flag('json', 'json', 'report as one JSON object to a line').fast(),
    setting('why=PATH', 'why', 'say what would become of PATH and why, and change nothing').fast({
      matchInScan: false,
    }),
    option('P', 'both --partial and --progress', (options) => {
      options.partial = options.asGiven.progress = true;
    }),
    saidCounter('stats', 'stats', 'end with statistics').tells('receiver', ({ asGiven }) => asGiven.stats > 0),
    counter('human-readable h', 'humanReadable', 'show sizes in units of 1000; twice, of 1024').fast(),
    flag('8-bit-output 8', 'eightBitOutput', 'print bytes above 127 as they are').fast(),
    levelsOption('info', 'choose what is reported; --info=help lists the topics')
      .tells(
        'both',
        ({ asGiven }, server) =>
          Object.entries(asGiven.info)
            .filter(([topic]) => INFO_TOPICS[topic]?.servers?.includes(server))
            .map(([topic, level]) => topic.toUpperCase() + (level === 1 ? '' : level))
            .join(',') || undefined,
      )
      // -vv names the files that stay ahead of those that are sent, as a receiver that runs ahead does.
      .fast({ skipUpToDate: (it) => it.info.name < 2, noWire: (it) => it.info.name < 2 || it.itemize > 0 }),
    levelsOption('debug', 'trace decisions; --debug=help lists the topics').fast({
      matchInScan: (it) => !it.debug.filter,
      noWire: (it) => !it.debug.nstr,
    }),
    setting('log-file=FILE', 'logFile', 'also append a log to FILE').fast(),
    setting('log-file-format=FORMAT', 'logFileFormat', 'log each change like this').fast({
      noWire: (it) => !hasEscape(it.logFileFormat, 'C'),
    }),
    setting('stderr=errors|all|client', 'stderr', 'what goes to standard error', parseStderr)
      .tells('both', (it) => it.stderr !== 'errors' && [{ option: `--${it.stderr === 'all' ? '' : 'no-'}msgs2stderr` }])
      .fast(),
    option('msgs2stderr', undefined, { stderr: 'all' }).undoes({ stderr: 'client' }),
    setting('outbuf=N|L|B', 'outbuf', 'buffer output not at all, by line, or by block', parseOutbuf).fast(),
    option('version V', 'show the version; twice, as JSON', ({ asGiven }) => asGiven.version++),
    option('help', 'show this list; so does -h on its own', say({ help: 'options' })),
  ],
};
