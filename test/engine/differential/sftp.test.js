import { differential, SFTP_ROLES } from '../../support/differential.js';
import { ODD_NAMES, STALE } from '../../support/fixtures.js';
import { WITHOUT_EXTENSIONS } from '../../support/sshd.js';

/** SFTP can make no special file, and has whole seconds. */
const { 'src/fifo': _fifo, 'src/null': _null, ...plain } = STALE;
const tree = {
  ...plain,
  'src/private': { data: 'secret', mode: 0o600, owner: [1, 2] },
  'src/set-id': { data: 'x', mode: 0o6755, owner: [1, 2] },
  'src/closed/': { mode: 0o555 },
  'src/closed/file': 'x',
  'src/.rsync-filter': '- *.sh\n',
  'src/dir/to-deep': { link: 'deep' },
  'old/large': STALE['src/large'],
  list: 'dir/deep/\nfile\n',
};
const [PUSH, PULL] = Object.keys(SFTP_ROLES);
const push = (args, more) => ({ args, roles: [PUSH], ...more });
const pull = (args, more) => ({ args, roles: [PULL], ...more });

differential('SFTP', { tree, roles: [PUSH, PULL], compare: { nanos: false }, onlyAsOurselves: true }, [
  { args: '-ai --delete', onlyAsOurselves: false },
  { args: '-ai', name: 'odd names', tree: { ...ODD_NAMES, 'dst/': {} } },
  push('-ainF --delete'),
  push('-aicF --delete-after --backup-dir=../kept'),
  push('-aiH', { tree: { ...tree, 'src/twin': { hardLink: 'src/large' } } }),
  push('-ai --link-dest=../old --inplace'),
  push('-rti', { name: 'below a set-gid directory', tree: { ...tree, 'dst/': { mode: 0o2775, owner: [0, 7] } } }),
  push('-aib --no-W --delay-updates --remove-source-files'),
  push('-aiJ --delete -b', {
    name: 'without extensions',
    setup: 'rm dst/link',
    env: { SFTP_OPTIONS: WITHOUT_EXTENSIONS },
  }),
  push('-ai', { sources: ['src/file'], destination: 'dst/renamed' }),
  pull('-aiL --files-from=list -r'),
  pull('-aiR --remove-source-files', { sources: ['src/dir/deep', 'src/file'] }),
  pull('-r', { destination: null, tidy: (line) => line.replace(/^(d\S+) +[\d,]+/, '$1') }),
  pull('-ai --delete', { sources: ['absent/'], code: 23, stderr: /No such file/ }),
]);
