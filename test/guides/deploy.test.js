import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { guide } from '../support/guides.js';

const WEB = ['web1', 'web2', 'web3'];
const tools = [fileURLToPath(new URL('../support/systemctl', import.meta.url))];
const varying = [/\d{14}-[0-9a-f]{8}/];

const APP = `mkdir -p app/bin app/.git app/node_modules; cd app; echo 1 >VERSION
echo 'mkdir -p node_modules; touch node_modules/built' >bin/setup
echo 'cat VERSION >>~/migrations' >bin/migrate
cat >bin/serve <<'EOF'
#!/usr/bin/env node
const read = (name) => require('node:fs').readFileSync(name, 'utf8');
const version = read('VERSION') + read('node_modules/built');
require('node:http')
  .createServer(({ url }, response) => response.writeHead(version === '3\\n' ? 404 : 200).end(url === '/up' ? '' : version))
  .listen(Number(read('.env').split('=')[1]), require('node:os').hostname());
EOF
chmod +x bin/*; cd`;

guide('docs/guides/deploy.md', { hosts: ['laptop', ...WEB], tools }, async ({ run, save, sh, skip }) => {
  const served = async () => (await sh(`curl -s ${WEB.map((host) => `${host}:8080`).join(' ')}`)).replaceAll('\n', '');
  await sh(APP);
  await save('app -> ', 'Distfile');
  const unit = skip('[Service]', 'it is saved on each host below');
  const setUp = skip('enable-linger', 'it is run on each host below, where there is no logind');
  for (const on of WEB) {
    await sh('mkdir -p .config/systemd/user; cat >.config/systemd/user/app.service', { on, input: unit });
    // The machines share one loopback interface.
    await sh(`echo connect-to=localhost::${on}: >.curlrc; loginctl() { :; }\n${setUp}`, { on });
  }

  await run('kitedist -M 1', { varying });
  expect(await served()).toBe('111');
  await sh('echo photo >app/uploads/photo', { on: 'web2' });
  await run('echo 2', { varying });
  await run('--status', { varying });
  await run('echo 3', { varying, code: 1 });
  expect(await served()).toBe('222');
  await run('echo 4', { varying });
  expect(await served()).toBe('444');
  await run('--rollback', { varying });
  expect(await served()).toBe('222');
  expect(await sh('cat migrations', { on: 'web1' })).toBe('1\n2\n3\n4\n');

  await sh(`echo 5 >app/VERSION; printf 'Host web3\\nPort 1\\n' >.ssh/config; if kitedist; then exit 1; fi`);
  expect(await served()).toBe('222');
  await run('-m web1 -m web2');
  expect(await served()).toBe('552');
  await sh('rm .ssh/config');
  await run('kitedist -oquiet', { varying });
  expect(await served()).toBe('555');
  expect(await sh('cat app/uploads/photo; ls -A app/', { on: 'web2' })).toBe(
    'photo\n.env\nVERSION\nbin\nnode_modules\nuploads\n',
  );
});
