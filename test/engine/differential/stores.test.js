import { differential, STORE_ROLES } from '../../support/differential.js';
import { STALE } from '../../support/fixtures.js';

const tree = {
  ...STALE,
  'src/.rsync-filter': '- *.sh\n',
  'src/dir/to-deep': { link: 'deep' },
  'old/large': STALE['src/large'],
  list: 'dir/deep/\nfile\n',
};
const [BETWEEN, PUSH, PULL] = Object.keys(STORE_ROLES);
const once = (role, args) => ({ args, roles: [role] });

differential('stores', { tree, compare: { nanos: false }, onlyAsOurselves: true }, [
  { args: '-aiH --delete', roles: [BETWEEN, PUSH, PULL] },
  once(BETWEEN, '-ainF --delete'),
  once(BETWEEN, '-aicF --delete-after --backup-dir=../kept'),
  once(BETWEEN, '-ai --link-dest=../old --inplace'),
  once(BETWEEN, '-aiL --files-from=list -r --no-implied-dirs'),
  once(PUSH, '-ai --no-W --remove-source-files'),
  once(PULL, '-aiy --no-W --delay-updates --delete-delay -b'),
]);
