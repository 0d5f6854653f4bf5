import { fileURLToPath } from 'node:url';
import { test } from 'vitest';
import { describeWithMinio, minio } from '../../support/buckets.js';
import { agree } from '../../support/differential.js';
import { ODD_NAMES, STALE } from '../../support/fixtures.js';
import { environmentFor } from '../../support/minio.js';
import { KITESYNC, RSYNC, sandbox } from '../../support/run.js';

const client = fileURLToPath(new URL('../../support/through-bucket', import.meta.url));
const ROLES = {
  'into a bucket': { route: 'local', STORE_OPTIONS: '--dest-fs', WRITES: 'yes' },
  'from a bucket': { route: 'local', STORE_OPTIONS: '--source-fs' },
  'pull into a bucket': { route: 'pull', server: RSYNC, STORE_OPTIONS: '--fs', WRITES: 'yes' },
  'push from a bucket': { route: 'push', server: RSYNC, STORE_OPTIONS: '--fs' },
};
const [INTO, FROM, PULL, PUSH] = Object.keys(ROLES);

const isKept = ([name, item]) => !item.node && !/\xe9$|\xff/.test(name);
const tree = Object.fromEntries(
  Object.entries({
    ...STALE,
    ...ODD_NAMES,
    'src/.rsync-filter': '- *.sh\n',
    'src/dir/to-deep': { link: 'deep' },
    'old/large': STALE['src/large'],
    list: 'dir/deep/\nfile\n',
  }).filter(isKept),
);

/** On a disk, a change in a directory moves its time. In a bucket it does not. */
const UNDATED = { inspect: 'find . -type d -exec touch -d @0 {} +' };

describeWithMinio('a bucket gives what rsync gives', () => {
  for (const [args, roles, more] of [
    ['-ai --delete', [INTO, FROM, PULL, PUSH]],
    ['-ainF --delete-excluded', [INTO]],
    ['-aicF --delete-after --backup-dir=../kept', [INTO], UNDATED],
    ['-aiu --copy-dest=../old --inplace --chmod=go-r', [INTO]],
    ['-aiL --files-from=list -r', [INTO, FROM]],
    ['-aiy --no-W --delay-updates --delete-delay -b', [PULL], UNDATED],
    ['-aiyb --no-W --partial-dir=.part', [INTO], { ...UNDATED, sources: ['src/large', 'src/link', 'src/dir'] }],
    ['-ai --delete --max-delete=2', [INTO], { ...UNDATED, code: 25, stderr: /max-delete/ }],
  ])
    for (const name of roles)
      test(`${args} [${name}]`, () => {
        const { route, server, ...own } = ROLES[name];
        const env = { ...environmentFor(minio.port), XDG_CACHE_HOME: sandbox(), KITESYNC, ...own };
        return agree({ tree, args, ...more }, { client, route, server, env });
      });
});
