import type { RuleSource } from '../../filter/rule.ts';
import {
  assign,
  counter,
  flag,
  named,
  type Option,
  pathWord,
  type Section,
  say,
  setting,
  toReceiver,
  verbatim,
} from '../option.ts';
import { parseCInteger, parseSize } from '../values.ts';

function ruleOption(kind: RuleSource['kind'], spelling: string, help: string): Option {
  return { ...named(spelling, help), set: ({ filters }, value) => void filters.push({ kind, value }) };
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
      ...flag('recursive r', 'recursive', 'both', 'go into directories'),
      set(options) {
        options.recursive = options.asGiven.recursive = true;
      },
    },
    flag('inc-recursive i-r', 'incrementalRecursion', 'neither', 'start before the scan has ended (the default)'),
    {
      ...named('dirs d', 'send directories themselves, without going into them'),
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
      set: say({ relative: true }),
      unset: say({ relative: false }),
      forward: ({ relative, filesFrom }, server) =>
        relative || (filesFrom && (filesFrom.remote || server === 'sender') && [{ option: '--no-relative' }]),
    },
    {
      ...flag(
        'implied-dirs i-d',
        'impliedDirs',
        'neither',
        'with -R, copy the attributes of leading directories (the default)',
      ),
      forward: ({ relative, impliedDirs, protocol }, server) =>
        relative && !impliedDirs && (server === 'sender' || protocol >= 30) && [{ option: '--no-implied-dirs' }],
    },
    counter('one-file-system x', 'oneFileSystem', 'both', 'stay on one file system; twice omits mount points too'),
    flag('prune-empty-dirs m', 'pruneEmptyDirs', 'receiver', 'leave out directories with no file below them'),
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
    flag('cvs-exclude C', 'cvsExclude', 'both', 'leave out build products and version control files'),
    {
      ...named('files-from=FILE', 'send only the paths listed in FILE; - is standard input'),
      set: (options, filesFrom) => say({ filesFrom })(options),
      forward({ filesFrom }, server) {
        if (filesFrom?.remote) return pathWord('--files-from', filesFrom.path);
        return filesFrom && server === 'sender' && [{ option: '--files-from=-' }, { option: '--from0' }];
      },
    },
    {
      ...flag('from0 0', 'from0', 'neither', 'lists and rule files end their lines with NUL'),
      forward: ({ from0, filesFrom }) => from0 && filesFrom?.remote && [{ option: '--from0' }],
    },
    {
      ...named('ignore-missing-args', 'say nothing of a source that does not exist'),
      set(options) {
        if (options.missingArgs === 'error') options.missingArgs = 'ignore';
      },
      forward: ({ missingArgs }, server) => missingArgs === 'ignore' && server === 'sender',
    },
    {
      ...named('list-only', 'list the sources and copy nothing'),
      set: say({ listOnly: true }),
      forward: ({ asGiven }) => asGiven.listOnly,
    },
  ],
};

export const WHAT_IS_UPDATED: Section = {
  title: 'What is updated',
  options: [
    flag('dry-run n', 'dryRun', 'both', 'show what would happen, and change nothing'),
    flag('checksum c', 'checksum', 'both', 'compare content, not size and time'),
    setting('db=CONFIG', 'database', 'with -c, keep sums in this database; -M--db does so at the other end', verbatim),
    flag('db-lax', 'laxDatabase', 'neither', 'trust a kept sum whatever the ctime; a change may then be missed'),
    flag('ignore-times I', 'ignoreTimes', 'both', 'update every file, even one that looks the same'),
    flag('size-only', 'sizeOnly', 'receiver', 'take files of equal size to be the same'),
    {
      ...setting(
        'modify-window @=SECONDS',
        'modifyWindow',
        'let times differ by this much; -1 compares nanoseconds',
        (value, name) => parseCInteger(name, value),
      ),
      forward: toReceiver(({ modifyWindow }) =>
        modifyWindow < 0 ? [{ option: '-@-1' }] : modifyWindow > 0 && `${modifyWindow}`,
      ),
    },
    flag('update u', 'update', 'both', 'leave alone files that are newer at the destination'),
    flag('existing ignore-non-existing', 'existing', 'receiver', 'create nothing new'),
    flag('ignore-existing', 'ignoreExisting', 'receiver', 'change nothing that is already there'),
    {
      ...setting('max-size=SIZE', 'maxSize', 'pass over larger files', (value, name) => parseSize(name, value)),
      forward: toReceiver(({ maxSize }) => maxSize?.toString()),
    },
    {
      ...setting('min-size=SIZE', 'minSize', 'pass over smaller files', (value, name) => parseSize(name, value)),
      forward: toReceiver(({ minSize }) => minSize?.toString()),
    },
  ],
};

function timing(when: 'before' | 'during' | 'delay' | 'after', spelling: string, help: string): Option {
  return {
    ...named(spelling, help),
    set: ({ asGiven }) => void asGiven.deleteTimings.add(when),
    forward: toReceiver((options) => options.delete === when),
  };
}

export const DELETION: Section = {
  title: 'Deletion',
  options: [
    {
      ...named('delete', 'delete what the source does not have'),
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
    flag('delete-excluded', 'deleteExcluded', 'receiver', 'delete excluded files as well'),
    {
      ...named('delete-missing-args', 'delete the copy of a source that does not exist'),
      set: assign({ missingArgs: 'delete' }),
      forward: ({ missingArgs }) => missingArgs === 'delete',
    },
    {
      ...setting('max-delete=COUNT', 'maxDelete', 'delete at most this many', (value, name) =>
        Math.max(0, parseCInteger(name, value)),
      ),
      // To old servers 0 meant no limit.
      forward: toReceiver(({ maxDelete }) => (maxDelete === 0 ? '-1' : maxDelete?.toString())),
    },
    flag('force', 'force', 'receiver', 'let a file replace a directory that is not empty'),
    flag('ignore-errors', 'ignoreErrors', 'both', 'go on deleting after the source could not be read'),
    flag(
      'remove-source-files remove-sent-files',
      'removeSourceFiles',
      'both',
      'remove each source file once it has arrived',
    ),
  ],
};
