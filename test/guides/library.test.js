import { expect } from 'vitest';
import { eventually, guide } from '../support/guides.js';

guide('docs/guides/library.md', { hosts: ['laptop', 'web1'] }, async ({ run, save, sh, skip, start }) => {
  const onHost = (script) => sh(script, { on: 'web1' });
  skip('npm install', 'needs the registry; test/library/package.test.js installs the package');
  await sh(`mkdir node_modules site; ln -s /usr/local/lib/node_modules/kitesync node_modules/
    for name in index.html about.html draft.tmp; do echo $name >site/$name; done`);
  await save('filesTransferred', 'deploy.mjs');
  await run('node deploy.mjs');
  expect(await onHost('ls site')).toBe('about.html\nindex.html\n');

  await sh('install -m 0 site/index.html site/secret.html');
  await save('KitesyncError', 'careful.mjs');
  await run('node careful.mjs');

  await sh(
    'rm -f site/secret.html; kitesync -a site/ web1:site/; touch -r site time; rm site/about.html; touch -r time site',
  );
  await save('confirm', 'guarded.mjs');
  await run('node guarded.mjs');
  expect(await onHost('cat site/about.html')).toBe('about.html\n');

  await save('AbortController', 'follow.mjs');
  const following = start('node follow.mjs');
  await eventually(() => expect(following.output()).toContain('sent'));
  await sh('echo changed >>site/index.html');
  await following.shown();
  expect((await following.stop()).code).toBe(0);
  expect(await onHost('cat site/index.html')).toBe('index.html\nchanged\n');

  await save('memoryStorage', 'site.test.mjs');
  await run('node site.test.mjs');
});
