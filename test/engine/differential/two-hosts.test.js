import { differential, RELAY_ROLES } from '../../support/differential.js';
import { LARGE, ODD_NAMES, PROSE, STALE } from '../../support/fixtures.js';

const [BETWEEN, OURS, FROM_OLDER, TO_OLDER, FROM_DAEMON] = Object.keys(RELAY_ROLES);
const tree = {
  ...STALE,
  'src/dir/twin': { hardLink: 'src/large' },
  'src/prose': PROSE,
  'dst/prose': Buffer.concat([PROSE.subarray(0, 70_000), PROSE.subarray(90_000)]),
  list: 'dir/deep/\nfile\n',
};
const EXTENDED = {
  setup: `setfattr -n user.short -v 1 src/file src/dir; setfattr -n user.long -v ${'x'.repeat(200)} src/file src/prose src/dir
    setfattr -n user.stale -v 1 dst/file; setfacl -m u:daemon:r,g:4321:rw src/large src/dir; setfacl -dm u:bin:rx src/dir`,
  inspect: 'find dst -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex',
};

differential('two hosts', { tree, roles: [BETWEEN], unordered: true, onlyAsOurselves: true }, [
  { args: '-aHAXi --delete --stats', ...EXTENDED, roles: [BETWEEN, OURS, FROM_OLDER, TO_OLDER, FROM_DAEMON] },
  { args: '-aizc --stats', roles: [BETWEEN, FROM_OLDER, TO_OLDER] },
  { name: 'odd names', args: '-avis', tree: ODD_NAMES },
  { args: '-ainHX --delete-after', ...EXTENDED },
  '-aiHz --delete --protocol=29',
  '-aH --delete --protocol=27',
  '-ai --delete-excluded --exclude=*.o --chmod=go-w --backup-dir=../kept',
  '-air --files-from=list --inplace',
  { args: '-aiR --delete', sources: ['src/./dir/deep/', 'src/file'] },
  { args: '-ai', sources: ['src/dir/', 'dst/dir/', 'src/dir/'], destination: 'new' },
  { args: '-ai --append-verify --stats', tree: { 'src/log': LARGE, 'dst/log': LARGE.subarray(0, 1e5) } },
  { args: '-ai --delete', sources: ['missing/'], code: 23 },
  {
    name: 'partly unreadable',
    args: '-a --delete',
    tree: { 'src/a/': { mode: 0 }, 'src/b/shut': { mode: 0 }, 'src/b/f': '', 'dst/a/kept': '', 'dst/b/extra': '' },
    unprivileged: true,
    inspect: 'chmod -R u+rwX .',
    code: 23,
    output: false,
    roles: [BETWEEN, OURS, TO_OLDER],
  },
]);
