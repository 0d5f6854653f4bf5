import { differential } from '../../support/differential.js';
import { LARGE, SOURCE, STALE } from '../../support/fixtures.js';

const LINKS = {
  'outside/secret': 'outside',
  'src/file': 'file',
  'src/dir/up': { link: '../file' },
  'src/to-dir': { link: 'dir' },
  'src/unsafe': { link: '../outside/secret' },
  'src/unsafe-dir': { link: '../outside' },
};

differential('symlinks', { tree: LINKS }, [
  '-aiL',
  '-aik',
  '-av --copy-unsafe-links',
  '-av --safe-links',
  { args: '-ai --munge-links', output: false },
  { args: '-ai -M--munge-links', output: false },
  '-aiJ',
  {
    args: '-aiL',
    tree: { ...LINKS, 'src/dangling': { link: 'nowhere' } },
    code: 23,
    stderr: /symlink has no referent/,
  },
  { args: '-aiK', tree: { ...LINKS, 'dst/real/': {}, 'dst/dir': { link: 'real' } }, inspect: 'touch dst/real' },
  { args: '-ai', tree: { ...LINKS, 'dst/real/': {}, 'dst/dir': { link: 'real' } } },
  {
    args: '-ai --insecure-links',
    tree: { ...LINKS, 'real/': {}, dst: { link: 'real', owner: [7, 7] } },
    roles: ['local', 'pull'],
  },
  { args: '-ai --confine-root=$PWD', roles: ['local', 'pull'] },
]);

const LINKED = {
  'src/a': LARGE,
  'src/b': { hardLink: 'src/a' },
  'src/d/c': { hardLink: 'src/a' },
  'src/e': 'e',
  'src/f/g': 'g',
  'src/f/h': { hardLink: 'src/f/g' },
};

differential('hard links', { tree: LINKED, unordered: true }, [
  '-aH',
  { args: '-aiH', sources: ['src/f', 'src/a', 'src/b'] },
  '-aH --no-i-r',
  '-aH --protocol=29',
  '-aH --protocol=27',
  '-aH --delay-updates',
  { name: 'one is there', args: '-aiH', tree: { ...LINKED, 'dst/b': LARGE } },
  { name: 'all are there, apart', args: '-aiH', tree: { ...LINKED, 'dst/a': LARGE, 'dst/b': LARGE, 'dst/d/c': LARGE } },
]);

differential('permissions, owners and times', { tree: STALE }, [
  '-riE',
  '-ai --chmod=Dg+s,ug+w,Fo-rwx,+X',
  '-ri --chmod=D711,F604',
  '-aiO',
  { args: '-aiU', compare: { atimes: true }, tree: { 'src/a': 'a', 'src/d/b': 'b' } },
  { args: '-ai --open-noatime', compare: { atimes: true }, tree: { 'src/a': 'a' } },
  { args: '-ai --chown=daemon:bin', root: true },
  { args: '-ai --usermap=daemon:9,4000-5000:bin --groupmap=*:3', root: true },
  { args: '-ai --super', root: true },
  { args: '-ai --no-super', roles: ['local', 'pull'] },
  { args: '-ai --drop-D', roles: ['local', 'pull'] },
  {
    args: '-ri --copy-as=nobody',
    tree: { 'src/a': 'a', 'dst/': { mode: 0o777 } },
    root: true,
    roles: ['local', 'pull'],
  },
  { args: '-aN', code: 1, stderr: /--crtimes/, roles: ['local'] },
  {
    name: 'before 1970 and after 2106',
    args: '-ai',
    tree: { 'src/a': '', 'src/b': '' },
    setup: 'touch -d 1960-01-01T00:00:00.000000007 src/a; touch -d 2200-01-01T00:00:00.999999999 src/b',
  },
]);

differential('mount points', { root: true, tree: { 'src/a': '', 'src/dev': { link: '/dev/shm' } } }, [
  '-riLx',
  '-riL --one-file-system -x',
]);

differential('devices', { root: true }, [
  { args: '-ri --copy-devices', tree: { 'src/null': { node: 'c 1 3' } } },
  {
    args: '-ri --write-devices',
    tree: { 'src/sink': 'data', 'dst/sink': { node: 'c 1 3' } },
    inspect: 'touch dst/sink',
  },
  {
    name: 'a socket',
    args: '-ai',
    tree: { 'src/disk': { node: 'b 259 70000' } },
    setup: `node -e "require('net').createServer().listen('src/socket', () => process.kill(process.pid, 9))" || touch -d 2001-01-01 src src/socket`,
  },
]);

const EXTENDED = {
  tree: STALE,
  setup: `setfattr -n user.short -v 1 src/file src/dir; setfattr -n user.long -v ${'x'.repeat(200)} src/file src/large src/dir
    setfattr -n user.stale -v 1 dst/file; setfacl -m u:daemon:r,g:4321:rw src/large src/dir; setfacl -dm u:bin:rx src/dir
    cp -a src/dir-2 dst; setfacl -m u:bin:r dst/dir-2/y; [ $(id -u) != 0 ] || setfattr -n trusted.t -v 2 src/private`,
  inspect: 'find dst -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex',
};

differential('ACLs and extended attributes', EXTENDED, [
  '-aiA',
  '-aiX',
  '-aiAXn',
  { args: ['-aiX', '--filter=-x user.long', '--filter=-x system.*'] },
  { args: '-aiAX', ours: { args: '-ai --extended-attributes' }, roles: ['local', 'push', 'pull'] },
  { args: '-aAX --fake-super -M--fake-super', tree: { ...SOURCE, 'dst/file': '', 'dst/script.sh': '' } },
  {
    name: 'restores',
    args: '-aAX --fake-super -M--super',
    sources: ['kept/'],
    destination: 'new',
    setup: `${EXTENDED.setup}; rsync -aAX -M--fake-super src/ kept/`,
    inspect: EXTENDED.inspect.replace('dst', 'new'),
    roles: ['local', 'push'],
    root: true,
  },
]);
