import { expect } from 'vitest';
import { eventually, guide } from '../support/guides.js';

const TREE = 'find . -name .kitesync-trash -prune -o -type f -exec md5sum {} + | sort';

guide('docs/guides/mirror.md', { hosts: ['laptop', 'nas'] }, async ({ run, sh, start }) => {
  const source = () => sh(`(cd photos; ${TREE})`);
  const mirror = () => sh(`(cd mirror; ${TREE})`, { on: 'nas' });
  await sh(`mkdir -p photos/{2019,2024}
    for name in photos/2019/img_000{1..3}.jpg photos/2024/img_000{1..8}.jpg; do echo $name >$name; done
    truncate -s 18200 photos/albums.db; find photos -exec touch -d 2025-01-01 {} +`);
  await run('--trash --max-delete=10%');
  expect(await mirror()).toBe(await source());

  await sh('mv photos/2019 .; truncate -s 3100000 photos/2024/img_0009.jpg; echo >photos/2024/upload.tmp');
  await sh('echo edited >mirror/albums.db', { on: 'nas' });
  const before = await mirror();
  await run('--plan');
  await run('--max-delete=10%', { code: 25 });
  expect(await mirror()).toBe(before);

  const asking = start('--confirm', { terminal: true, input: null });
  await eventually(() => expect(asking.output()).toContain('[y/N]'));
  asking.stdin.write('y\n');
  expect((await asking.finished).code).toBe(0);
  await asking.shown();
  expect(await mirror()).toBe(await source());

  await run('old/albums.db', { varying: [/(?<=^drwx------) +[\d,]+/] });
  expect(await sh('cat albums.db')).toBe('edited\n');
  await run('--undo');
  expect(await mirror()).toBe(before);

  await sh('kitesync -a --delete photos/ nas:mirror/');
  await sh(
    `cd mirror; touch -r . ../time; touch notes.txt; touch -r ../time .; chmod 600 albums.db
    sed s/img/IMG/ <2024/img_0001.jpg >../damaged; touch -r 2024/img_0001.jpg ../damaged
    cp -p ../damaged 2024/img_0001.jpg; cd`,
    { on: 'nas' },
  );
  await run('--verify', { code: 26 });
  await run('-ac');
  expect(await mirror()).toBe(await source());
});
