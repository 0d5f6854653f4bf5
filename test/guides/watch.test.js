import { expect } from 'vitest';
import { eventually, guide, scriptOfUnit } from '../support/guides.js';

const SECONDS = /[\d.]+ s$/;

guide('docs/guides/watch.md', { hosts: ['laptop', 'devbox'] }, async ({ begin, run, save, sh, skip, start }) => {
  const printsAtLast = (script, on, output) => eventually(async () => expect(await sh(script, { on })).toBe(output));
  await sh(`git init -q app; mkdir app/node_modules; touch app/node_modules/here; echo node_modules >app/.gitignore
    echo 'echo built' >app/build.sh; truncate -s 1202 app/main.js; touch app/old.js; find app -exec touch -d 2025-01-01 {} +`);
  await sh('mkdir -p app/node_modules; touch app/node_modules/there', { on: 'devbox' });

  const watching = start('--delete --gitignore', { varying: [SECONDS] });
  await eventually(() => expect(watching.output()).toContain('full pass'));
  await sh('echo changed >>app/main.js');
  await eventually(() => expect(watching.output()).toContain('changes'));
  await sh('rm app/old.js');
  await watching.shown();
  expect((await watching.stop()).code).toBe(0);
  expect(await sh('ls -A app app/node_modules | xargs', { on: 'devbox' })).toBe(
    'app: .gitignore build.sh main.js node_modules app/node_modules: there\n',
  );

  await sh('echo again >>app/main.js');
  const building = start('--watch-exec', { varying: [SECONDS] });
  await building.shown();
  await building.stop();

  await sh('mkdir /srv/www; echo hello >/srv/www/index.html', { on: 'root@' });
  await save('SOURCE=', '/etc/kitesync/watch/www.conf', { on: 'root@' });
  skip('systemctl enable', "needs a running systemd; the unit's command is run in its place");
  const service = begin(scriptOfUnit('kitesync-watch', 'www'), { on: 'root@' });
  await printsAtLast('cat /srv/www/index.html', 'devbox', 'hello\n');
  await service.stop();

  await sh('mkdir incoming a b');
  const moving = start('--remove-source-files');
  await sh('echo scan >incoming/page.pdf');
  await printsAtLast('ls incoming; ssh devbox cat received/page.pdf', 'laptop', 'scan\n');
  await moving.stop();

  await run('--temp-dir');
  await sh('echo one >a/one; echo two >b/two');
  await printsAtLast('cat b/one a/two', 'laptop', 'one\ntwo\n');
});
