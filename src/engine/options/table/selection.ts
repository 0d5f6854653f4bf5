import type { RuleSource } from '../../filter/rule.ts';
import { ALL, type Section } from '../option.ts';
import { parseShare } from '../preview.ts';
import { integerIn, parseCInteger, parseSize } from '../values.ts';
import { counter, flag, option, pathWord, saidFlag, saidSetting, say, setting } from './row.ts';

const size = (value: string, name: string) => parseSize(name, value);

const ruleOption = (kind: RuleSource['kind'], spelling: string, help: string) =>
  option(spelling, help, ({ filters }, value) => filters.push({ kind, value })).fast(ALL, 'filters');

const ARCHIVE = ['recursive', 'links', 'perms', 'times', 'group', 'owner', 'devices', 'specials'] as const;

export const WHAT_IS_SENT: Section = {
  title: 'What is sent',
  options: [
    option('archive a', 'keep nearly everything: -rlptgoD', Object.fromEntries(ARCHIVE.map((key) => [key, true]))),
    flag('recursive r', 'recursive', 'go into directories')
      .does((options) => {
        options.recursive = options.asGiven.recursive = true;
      })
      .tells('both')
      .fast(),
    flag('inc-recursive i-r', 'incrementalRecursion', 'start before the scan has ended (the default)').fast(),
    saidFlag('dirs d', 'dirs', 'send directories themselves, without going into them')
      .tells('both', (it, server) => {
        // A bare listing implies it at the other end too, and the oldest servers do not know the letter.
        const needed = it.asGiven.dirs === true || it.listOnly || (it.delete && server === 'receiver');
        return it.dirs && !it.recursive && needed;
      })
      .fast(),
    option('old-dirs old-d', 'get the effect of -d from a server that lacks it', say({ dirs: 'old' })),
    saidFlag('relative R', 'relative', 'keep the whole path of each source, or the part after /./')
      .tells(
        'both',
        ({ relative, filesFrom }, server) =>
          relative || (filesFrom && (filesFrom.remote || server === 'sender') && [{ option: '--no-relative' }]),
      )
      .fast(),
    flag('implied-dirs i-d', 'impliedDirs', 'with -R, copy the attributes of leading directories (the default)')
      .tells(
        'both',
        ({ relative, impliedDirs, protocol }, server) =>
          relative && !impliedDirs && (server === 'sender' || protocol >= 30) && [{ option: '--no-implied-dirs' }],
      )
      .fast(),
    counter('one-file-system x', 'oneFileSystem', 'stay on one file system; twice omits mount points too')
      .tells('both')
      .fast(),
    flag('prune-empty-dirs m', 'pruneEmptyDirs', 'leave out directories with no file below them')
      .tells('receiver')
      .fast({ digests: false }),
    ruleOption('filter', 'filter f=RULE', 'add a filter rule'),
    option('F', 'obey .rsync-filter files; twice also excludes them', ({ filters, asGiven }) => {
      const value = [': /.rsync-filter', '- .rsync-filter'][asGiven.rsyncFilter++];
      if (value) filters.push({ kind: 'filter', value });
    }),
    ruleOption('exclude', 'exclude=PATTERN', 'leave out what matches'),
    ruleOption('exclude-from', 'exclude-from=FILE', 'read patterns to leave out, one to a line'),
    ruleOption('include', 'include=PATTERN', 'keep what matches, whatever later rules say'),
    ruleOption('include-from', 'include-from=FILE', 'read patterns to keep, one to a line'),
    flag('cvs-exclude C', 'cvsExclude', 'leave out build products and version control files').tells('both').fast(),
    saidSetting('files-from=FILE', 'filesFrom', 'send only the paths listed in FILE; - is standard input')
      .tells('both', ({ filesFrom }, server) => {
        if (filesFrom?.remote) return pathWord('--files-from', filesFrom.path);
        return filesFrom && server === 'sender' && [{ option: '--files-from=-' }, { option: '--from0' }];
      })
      .fast({ digests: false }),
    flag('from0 0', 'from0', 'lists and rule files end their lines with NUL')
      .tells('both', ({ from0, filesFrom }) => from0 && filesFrom?.remote && [{ option: '--from0' }])
      .fast(),
    option('ignore-missing-args', 'say nothing of a source that does not exist', (options) => {
      if (options.missingArgs === 'error') options.missingArgs = 'ignore';
    })
      .tells('sender', (it) => it.missingArgs === 'ignore')
      .fast(ALL, 'missingArgs'),
    option('list-only', 'list the sources and copy nothing', say({ listOnly: true }))
      .tells('both', ({ asGiven }) => asGiven.listOnly)
      .fast({ matchInScan: false }, 'listOnly'),
  ],
};

export const WHAT_IS_UPDATED: Section = {
  title: 'What is updated',
  options: [
    flag('dry-run n', 'dryRun', 'show what would happen, and change nothing').tells('both').fast(),
    flag('checksum c', 'checksum', 'compare content, not size and time').tells('both').fast({ matchInScan: false }),
    setting('db=CONFIG', 'database', 'with -c, keep sums in this database; -M--db does so at the other end').fast(),
    flag('db-lax', 'laxDatabase', 'trust a kept sum whatever the ctime; a change may then be missed').fast(),
    flag('ignore-times I', 'ignoreTimes', 'update every file, even one that looks the same')
      .tells('both')
      .fast({ matchInScan: false }),
    flag('size-only', 'sizeOnly', 'take files of equal size to be the same').tells('receiver').fast(),
    setting(
      'modify-window @=SECONDS',
      'modifyWindow',
      'let times differ by this much; -1 compares nanoseconds',
      integerIn(),
    )
      .tells('receiver', ({ modifyWindow: window }) => (window < 0 ? [{ option: '-@-1' }] : window > 0 && `${window}`))
      .fast(),
    flag('update u', 'update', 'leave alone files that are newer at the destination').tells('both').fast(),
    flag('existing ignore-non-existing', 'existing', 'create nothing new').tells('receiver').fast(),
    flag('ignore-existing', 'ignoreExisting', 'change nothing that is already there')
      .tells('receiver')
      .fast({ matchInScan: false }),
    setting('max-size=SIZE', 'maxSize', 'pass over larger files', size).tells('receiver').fast({ matchInScan: false }),
    setting('min-size=SIZE', 'minSize', 'pass over smaller files', size).tells('receiver').fast({ matchInScan: false }),
  ],
};

const timing = (when: 'before' | 'during' | 'delay' | 'after', spelling: string, help: string) =>
  option(spelling, help, (it) => it.asGiven.deleteTimings.push(when)).tells('receiver', (it) => it.delete === when);

export const DELETION: Section = {
  title: 'Deletion',
  options: [
    option('delete', 'delete what the source does not have', { delete: 'any' })
      .tells('receiver', (options) => [
        // Tells a server that knows no -d to refuse, where it would otherwise delete too much.
        ...(options.delete && !options.recursive ? [{ option: '--no-r' }] : []),
        ...(options.delete === 'any' && !options.deleteExcluded ? [{ option: '--delete' }] : []),
      ])
      .fast(ALL, 'delete'),
    timing('before', 'delete-before', 'delete before anything is copied'),
    timing('during', 'delete-during del', 'delete in each directory as it is reached'),
    timing('delay', 'delete-delay', 'note extras on the way, and delete them at the end'),
    timing('after', 'delete-after', 'look for extras, and delete them, at the end'),
    flag('delete-excluded', 'deleteExcluded', 'delete excluded files as well').tells('receiver').fast(),
    option('delete-missing-args', 'delete the copy of a source that does not exist', { missingArgs: 'delete' }).tells(
      'both',
      (it) => it.missingArgs === 'delete',
    ),
    option(
      'max-delete=COUNT',
      'delete at most this many; with N%, change nothing if a larger share would go',
      (it, value) => {
        if (value.endsWith('%')) it.maxDeleteShare = parseShare(value);
        else it.maxDelete = Math.max(0, parseCInteger('max-delete', value));
      },
    )
      // To old servers 0 meant no limit.
      .tells('receiver', ({ maxDelete }) => (maxDelete === 0 ? '-1' : maxDelete?.toString()))
      .fast(ALL, 'maxDelete')
      .fast(ALL, 'maxDeleteShare'),
    flag('force', 'force', 'let a file replace a directory that is not empty').tells('receiver').fast(),
    flag('ignore-errors', 'ignoreErrors', 'go on deleting after the source could not be read').tells('both').fast(),
    flag('remove-source-files remove-sent-files', 'removeSourceFiles', 'remove each source file once it has arrived')
      .tells('both')
      .fast({ skipUpToDate: false }),
  ],
};
