import { differential, EVERY_ROLE, WIRE_ROLES } from '../../support/differential.js';
import { ODD_NAMES, SOURCE, STALE } from '../../support/fixtures.js';

differential('every role', { roles: EVERY_ROLE }, [
  { args: '-avi --stats', tree: SOURCE },
  { args: '-avi --delete --stats --no-W', tree: STALE },
  { args: '-ainc --delete', tree: STALE },
  { args: '-az --delete --protocol=29', tree: STALE },
  { name: 'odd names', args: '-ai', tree: ODD_NAMES },
]);

differential('the parts of -a', { tree: STALE }, [
  '-ri',
  '-rli',
  '-rpi',
  '-rti',
  '-rgi',
  '-roi',
  '-rDi',
  '-ri --devices',
  '-ri --specials',
  '-ai --no-D --no-perms --no-t',
  '-ai --no-inc-recursive',
  '-di',
  '-ai --numeric-ids',
]);

differential('which files are updated', { tree: STALE }, [
  '-aic',
  '-aiI',
  '-ain',
  '-aiu --info=skip',
  '-ai --size-only',
  '-ai --modify-window=2',
  '-ai -@-1',
  '-ai --existing --info=skip',
  '-ai --ignore-non-existing',
  { args: '-ai --ignore-existing --info=skip2', setup: 'rm dst/dir.2' },
  '-ai --max-size=1k --delete --info=skip',
  '-ai --min-size=5 --delete',
  '-aiW --stats',
]);

differential('paths', { tree: STALE, args: '-ai' }, [
  { sources: ['src'] },
  { sources: ['src/.'], destination: 'new' },
  { sources: ['src/file'], destination: 'renamed' },
  { sources: ['src/file'], destination: 'dst/extra' },
  { sources: ['src/file'], destination: 'new/' },
  { sources: ['src/file', 'src/dir', 'src/dir.2/', 'src/link'] },
  { sources: ['src/dir/', 'dst/dir/'], destination: 'new' },
  { sources: ['src/hollow/within'], destination: 'new' },
  { sources: ['src/dir'], args: '-i' },
  {
    sources: ['src/missing', 'src/file'],
    code: 23,
    stderr: /link_stat .*missing" failed: No such file or directory \(2\)/,
  },
  { sources: ['src/missing'], code: 23 },
  { sources: ['src/missing', 'src/file'], args: '-ai --ignore-missing-args' },
  { sources: ['src/extra', 'src/gone', 'src/file'], args: '-ai --delete-missing-args --force' },
  { destination: 'dst/extra', code: 3, output: false },
  { destination: 'no/such/place/', code: 11, output: false },
  { destination: 'no/such/place/', args: '-ai --mkpath' },
  { sources: ['src/file'], destination: 'no/such/name', args: '-ai --mkpath' },
  { sources: ['src/dir/deep/er', 'src/dir/inner.c'], args: '-aiR' },
  { sources: ['src/./dir/deep/', 'src/./file'], args: '-aiR --delete' },
  { sources: ['src/dir/deep/er/leaf'], args: '-aiR --no-implied-dirs' },
]);

differential(
  'paths that a shell would touch',
  { tree: { 'a b/$x;y': '1', 'a b/z': '2', 'a b/.dot': '3' }, sources: ['a b/'], destination: "c d'&" },
  [
    '-ai',
    '-ais',
    '-ai --protect-args --backup-dir=e$f',
    { args: '-ai', sources: ['a b/*'], roles: ['pull', 'sending server', 'pull from a daemon', 'sending daemon'] },
    { args: '-ais', sources: ['a b/[$z]*'], roles: ['pull', 'sending server', 'pull from a daemon', 'sending daemon'] },
    { args: '-ai --old-args', sources: ['a*/z a*/?x*'], destination: 'dst', roles: ['pull'] },
  ],
);

differential(
  'lists of files',
  { tree: { ...STALE, list: 'file\n\n/dir/deep\ndir.2/\n', list0: 'file\0dir/inner.c\0' } },
  [
    '-ai --files-from=list',
    '-air --files-from=list --delete',
    '-ai --files-from=list --no-R',
    { args: '-ai --files-from=-', input: '# comment\n; another\nfile', roles: ['local', 'push'] },
    { args: '-ai --files-from=-', input: '../link', roles: ['local', 'push'] },
    '-ai --files-from=list0 --from0',
    { args: '-ai --files-from=-', input: 'large\ndir/inner.o' },
    { args: '-ai --files-from=:list', roles: WIRE_ROLES },
    { args: '-ai --files-from=:list --protocol=30', roles: WIRE_ROLES },
    '-ai --files-from=list --protocol=29',
  ],
);

const POPT = `# mine
rsync alias -a -a@-1
other alias -i --list-only
rsync alias -Z --no-p --chmod=ugo=rwX --POPTdesc=$"as cp does"
rsync alias --tidy -Z --delete -f 'P extra'
`;

differential('aliases', { tree: { ...STALE, 'home/.popt': POPT }, env: { HOME: 'home' }, roles: ['local', 'push'] }, [
  '-aiZ',
  '-ai --tidy --exclude=*.o',
]);

differential('what a plain user cannot do', { unprivileged: true }, [
  {
    name: 'the rest is copied',
    args: '-a',
    tree: { 'src/a': '1', 'src/b': { mode: 0 }, 'src/c/': { mode: 0 }, 'src/d': '2' },
    inspect: 'chmod -R u+rwX .',
    code: 23,
    stderr: /(?=.*src\/b".*Permission denied)(?=.*src\/c".*Permission denied)/s,
  },
  {
    name: 'read-only directories',
    args: '-ai --delete',
    tree: { 'src/ro/': { mode: 0o555 }, 'src/ro/a': { mode: 0o444 }, 'dst/old/': { mode: 0o555 }, 'dst/old/b': '' },
  },
  { args: '-ai', tree: SOURCE },
]);
