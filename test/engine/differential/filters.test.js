import { differential } from '../../support/differential.js';
import { STALE } from '../../support/fixtures.js';

const filters = (options, ...rules) => ({ args: [...options.split(' '), ...rules.map((rule) => `--filter=${rule}`)] });

const RULE_FILES = {
  patterns: '# comment\n; another\n*.o\n\n+ leaf\n/large\r\n',
  rules: '- *.c\nmerge more\n',
  more: 'hide dir.2\nP extra\n',
  words: 'file  large\n*.sh',
};

differential('rules', { tree: { ...STALE, ...RULE_FILES } }, [
  '-ai --exclude=dir/ --exclude=/file --exclude=l?r[f-h]e',
  '-ai --include=*/ --include=*.c --exclude=*',
  '-aim --include=*/ --include=*.c --exclude=* --delete',
  '-ai --exclude=deep/** --exclude=**/x --exclude=dir*/y',
  '-ai --include=/dir/*** --exclude=*',
  '-ai --exclude-from=patterns',
  '-ai --include-from=patterns --exclude=*.?',
  { args: '-ai -0 --exclude-from=-', input: 'file\0dir\0' },
  '-ai --delete -f._rules',
  '-ai --old-dirs',
  filters('-ai --delete', 'protect_/extra', 'R c.o', 'P *.o', 'S inner.c', 'H inner.*'),
  filters('-ai --delete', '-p *.o'),
  filters('-ai --delete', '-s file', '-r gone', '-! *[a-z2]'),
  filters('-ai', '-/ src/file', 'exclude,/ /**/src/dir/deep'),
  filters('-ai', '- *', '!', '- file'),
  filters('-ai', 'merge,w- words'),
  { ...filters('-ai', 'nonsense'), code: 1, stderr: /Unknown filter rule: nonsense/ },
  { args: '-ai --exclude-from=absent', code: 11, stderr: /absent: No such file/ },
]);

differential('a link to nothing', { tree: { 'src/a.c': '', 'src/dangling': { link: 'nowhere' } } }, [
  '-aiL --include=*/ --include=*.c --exclude=*',
  { args: '-aiL --exclude=*.c', code: 23 },
]);

const PER_DIRECTORY = {
  ...STALE,
  '.rsync-filter': '- script.sh\n- /src/empty\n',
  'src/.rsync-filter': '- *.o\n- /x\n: .more\n',
  'src/dir/.rsync-filter': '+ inner.o\n- /deep/er/leaf\n',
  'src/dir.2/.rsync-filter': '!\n',
  'src/dir.2/z.o': '',
  'src/dir-2/.more': '- y\n',
  'src/.skip': 'inner.c\nlarge\n',
  'src/.cvsignore': 'large lin*',
  'src/dir/large': '',
  'src/.git/config': '',
  'home/.cvsignore': 'fifo',
};

differential('per-directory rules', { tree: PER_DIRECTORY }, [
  '-aiF',
  '-aiFF',
  '-aiF --delete-after',
  { args: '-aiF', sources: ['src/dir'] },
  { args: ['-aiR', '--filter=: .rsync-filter', '--filter=: .more'], sources: ['src/./dir/deep', 'src/./dir-2/y'] },
  { args: ['-ai', '--delete', '--filter=: .top'], sources: ['src/dir'], setup: 'echo "- *.o" > dst/.top' },
  filters('-ai', ':e- .skip'),
  filters('-ai', 'dir-merge,n- .skip'),
  filters('-ai --delete', ':C', '-C'),
  { args: '-aiC --delete', env: { HOME: 'home', CVSIGNORE: 'null private' } },
]);
