import type { RuleSource } from '../../filter/rule.ts';
import {
  ALL,
  assign,
  counter,
  fast,
  flag,
  named,
  type Option,
  pathWord,
  type Section,
  say,
  setting,
  textual,
  toReceiver,
} from '../option.ts';
import { parseShare } from '../preview.ts';
import { integerIn, parseCInteger, parseSize } from '../values.ts';

const size = (value: string, name: string) => parseSize(name, value);

function ruleOption(kind: RuleSource['kind'], spelling: string, help: string): Option {
  return {
    ...named(spelling, help),
    set: ({ filters }, value) => void filters.push({ kind, value }),
    allows: { filters: ALL },
  };
}

export const WHAT_IS_SENT: Section = {
  title: 'What is sent',
  options: [
    {
      ...named('archive a', 'keep nearly everything: -rlptgoD'),
      set: assign({
        recursive: true,
        links: true,
        perms: true,
        times: true,
        group: true,
        owner: true,
        devices: true,
        specials: true,
      }),
    },
    {
      ...fast(flag('recursive r', 'recursive', 'both', 'go into directories')),
      set(options) {
        options.recursive = options.asGiven.recursive = true;
      },
    },
    fast(flag('inc-recursive i-r', 'incrementalRecursion', 'neither', 'start before the scan has ended (the default)')),
    {
      ...named('dirs d', 'send directories themselves, without going into them'),
      allows: { dirs: ALL },
      set: say({ dirs: true }),
      unset: say({ dirs: false }),
      forward(options, server) {
        if (!options.dirs || options.recursive) return false;
        // A bare listing implies it at the other end too, and the oldest servers do not know the letter.
        const needed = options.asGiven.dirs === true || options.listOnly || (options.delete && server === 'receiver');
        return Boolean(needed);
      },
    },
    { ...named('old-dirs old-d', 'get the effect of -d from a server that lacks it'), set: say({ dirs: 'old' }) },
    {
      ...named('relative R', 'keep the whole path of each source, or the part after /./'),
      allows: { relative: ALL },
      set: say({ relative: true }),
      unset: say({ relative: false }),
      forward: ({ relative, filesFrom }, server) =>
        relative || (filesFrom && (filesFrom.remote || server === 'sender') && [{ option: '--no-relative' }]),
    },
    {
      ...fast(
        flag(
          'implied-dirs i-d',
          'impliedDirs',
          'neither',
          'with -R, copy the attributes of leading directories (the default)',
        ),
      ),
      forward: ({ relative, impliedDirs, protocol }, server) =>
        relative && !impliedDirs && (server === 'sender' || protocol >= 30) && [{ option: '--no-implied-dirs' }],
    },
    fast(
      counter('one-file-system x', 'oneFileSystem', 'both', 'stay on one file system; twice omits mount points too'),
    ),
    fast(flag('prune-empty-dirs m', 'pruneEmptyDirs', 'receiver', 'leave out directories with no file below them'), {
      digests: false,
    }),
    ruleOption('filter', 'filter f=RULE', 'add a filter rule'),
    {
      ...named('F', 'obey .rsync-filter files; twice also excludes them'),
      set({ filters, asGiven }) {
        const value = [': /.rsync-filter', '- .rsync-filter'][asGiven.rsyncFilter++];
        if (value) filters.push({ kind: 'filter', value });
      },
    },
    ruleOption('exclude', 'exclude=PATTERN', 'leave out what matches'),
    ruleOption('exclude-from', 'exclude-from=FILE', 'read patterns to leave out, one to a line'),
    ruleOption('include', 'include=PATTERN', 'keep what matches, whatever later rules say'),
    ruleOption('include-from', 'include-from=FILE', 'read patterns to keep, one to a line'),
    fast(flag('cvs-exclude C', 'cvsExclude', 'both', 'leave out build products and version control files')),
    {
      ...named('files-from=FILE', 'send only the paths listed in FILE; - is standard input'),
      allows: { filesFrom: { digests: false } },
      set: (options, filesFrom) => say({ filesFrom })(options),
      forward({ filesFrom }, server) {
        if (filesFrom?.remote) return pathWord('--files-from', filesFrom.path);
        return filesFrom && server === 'sender' && [{ option: '--files-from=-' }, { option: '--from0' }];
      },
    },
    {
      ...fast(flag('from0 0', 'from0', 'neither', 'lists and rule files end their lines with NUL')),
      forward: ({ from0, filesFrom }) => from0 && filesFrom?.remote && [{ option: '--from0' }],
    },
    {
      ...named('ignore-missing-args', 'say nothing of a source that does not exist'),
      allows: { missingArgs: ALL },
      set(options) {
        if (options.missingArgs === 'error') options.missingArgs = 'ignore';
      },
      forward: ({ missingArgs }, server) => missingArgs === 'ignore' && server === 'sender',
    },
    {
      ...named('list-only', 'list the sources and copy nothing'),
      allows: { listOnly: { matchInScan: false } },
      set: say({ listOnly: true }),
      forward: ({ asGiven }) => asGiven.listOnly,
    },
  ],
};

export const WHAT_IS_UPDATED: Section = {
  title: 'What is updated',
  options: [
    fast(flag('dry-run n', 'dryRun', 'both', 'show what would happen, and change nothing')),
    fast(flag('checksum c', 'checksum', 'both', 'compare content, not size and time'), { matchInScan: false }),
    fast(textual('db=CONFIG', 'database', 'with -c, keep sums in this database; -M--db does so at the other end')),
    fast(flag('db-lax', 'laxDatabase', 'neither', 'trust a kept sum whatever the ctime; a change may then be missed')),
    fast(flag('ignore-times I', 'ignoreTimes', 'both', 'update every file, even one that looks the same'), {
      matchInScan: false,
    }),
    fast(flag('size-only', 'sizeOnly', 'receiver', 'take files of equal size to be the same')),
    {
      ...fast(
        setting(
          'modify-window @=SECONDS',
          'modifyWindow',
          'let times differ by this much; -1 compares nanoseconds',
          integerIn(),
        ),
      ),
      forward: toReceiver(({ modifyWindow }) =>
        modifyWindow < 0 ? [{ option: '-@-1' }] : modifyWindow > 0 && `${modifyWindow}`,
      ),
    },
    fast(flag('update u', 'update', 'both', 'leave alone files that are newer at the destination')),
    fast(flag('existing ignore-non-existing', 'existing', 'receiver', 'create nothing new')),
    fast(flag('ignore-existing', 'ignoreExisting', 'receiver', 'change nothing that is already there'), {
      matchInScan: false,
    }),
    {
      ...fast(setting('max-size=SIZE', 'maxSize', 'pass over larger files', size), { matchInScan: false }),
      forward: toReceiver(({ maxSize }) => maxSize?.toString()),
    },
    {
      ...fast(setting('min-size=SIZE', 'minSize', 'pass over smaller files', size), { matchInScan: false }),
      forward: toReceiver(({ minSize }) => minSize?.toString()),
    },
  ],
};

function timing(when: 'before' | 'during' | 'delay' | 'after', spelling: string, help: string): Option {
  return {
    ...named(spelling, help),
    set: ({ asGiven }) => void asGiven.deleteTimings.push(when),
    forward: toReceiver((options) => options.delete === when),
  };
}

export const DELETION: Section = {
  title: 'Deletion',
  options: [
    {
      ...named('delete', 'delete what the source does not have'),
      allows: { delete: ALL },
      set: assign({ delete: 'any' }),
      forward: toReceiver((options) => [
        // Tells a server that knows no -d to refuse, where it would otherwise delete too much.
        ...(options.delete && !options.recursive ? [{ option: '--no-r' }] : []),
        ...(options.delete === 'any' && !options.deleteExcluded ? [{ option: '--delete' }] : []),
      ]),
    },
    timing('before', 'delete-before', 'delete before anything is copied'),
    timing('during', 'delete-during del', 'delete in each directory as it is reached'),
    timing('delay', 'delete-delay', 'note extras on the way, and delete them at the end'),
    timing('after', 'delete-after', 'look for extras, and delete them, at the end'),
    fast(flag('delete-excluded', 'deleteExcluded', 'receiver', 'delete excluded files as well')),
    {
      ...named('delete-missing-args', 'delete the copy of a source that does not exist'),
      set: assign({ missingArgs: 'delete' }),
      forward: ({ missingArgs }) => missingArgs === 'delete',
    },
    {
      ...named('max-delete=COUNT', 'delete at most this many; with N%, change nothing if a larger share would go'),
      allows: { maxDelete: ALL, maxDeleteShare: ALL },
      set(options, value) {
        if (value.endsWith('%')) options.maxDeleteShare = parseShare(value);
        else options.maxDelete = Math.max(0, parseCInteger('max-delete', value));
      },
      // To old servers 0 meant no limit.
      forward: toReceiver(({ maxDelete }) => (maxDelete === 0 ? '-1' : maxDelete?.toString())),
    },
    fast(flag('force', 'force', 'receiver', 'let a file replace a directory that is not empty')),
    fast(flag('ignore-errors', 'ignoreErrors', 'both', 'go on deleting after the source could not be read')),
    fast(
      flag(
        'remove-source-files remove-sent-files',
        'removeSourceFiles',
        'both',
        'remove each source file once it has arrived',
      ),
      { skipUpToDate: false },
    ),
  ],
};
