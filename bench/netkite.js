import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { beside, checkSame, ENV, finished, freePort, makeSmallFiles, PROGRAMS, sh, timed } from './tools.js';

const NETKITE_PROGRAM = beside('netkite');
const CLIENTS = 100;
/** Until then a file's sum is not trusted to stay right, by either end. */
const SETTLING_MILLISECONDS = 3100;

/** `NAME-files` is the tree as it is to be installed, and `modules/NAME` the module that says so. */
function makeModule(name, count) {
  if (existsSync(`modules/${name}`)) return;
  makeSmallFiles(`${name}-files`, count);
  sh(`mkdir -p modules/${name}; find ${name}-files -type f -exec cp -t modules/${name} {} +`);
  for (const path of readdirSync(`${name}-files`, { recursive: true }).filter((each) => each.endsWith('.dat'))) {
    writeFileSync(`modules/${name}/${path.split('/').at(-1)}.rule`, `name = /opt/${path}\n`);
  }
}

const check = (name, root) => checkSame(`${name}-files/`, `${root}/opt`, '-r');

/** A row against a running server. rsync, which copies the same files locally, is only the yardstick. */
function row(title, name, count, measure, warmUp) {
  let server;
  let port;
  const client = (root) => ['127.0.0.1', '-p', port, '-m', name, '-g', '-X', 'tmp', '--dest-root', root];
  return {
    name: `netkite: ${title}`,
    async prepare() {
      makeModule(name, count);
      port = `${await freePort()}`;
      server = spawn(NETKITE_PROGRAM, ['-s', '127.0.0.1', '-p', port, '-r', 'modules', '-g'], {
        env: ENV,
        stdio: 'ignore',
      });
      await setTimeout(SETTLING_MILLISECONDS);
      sh('rm -rf host copy');
      await warmUp?.(client);
    },
    measure: (program) => measure(program === PROGRAMS.rsync, client),
    finish: () => server.kill() && once(server, 'close'),
  };
}

async function measureRound(isRsync, client) {
  if (isRsync) return timed('rsync', ['-ac', 'big-files/', 'copy']);
  const result = await timed(NETKITE_PROGRAM, client('host'));
  check('big', 'host');
  return result;
}

export const NETKITE = [
  row('70,000 files, first install (beside `rsync -ac`)', 'big', 70_000, (isRsync, client) => {
    sh('rm -rf host copy');
    return measureRound(isRsync, client);
  }),
  row('70,000 files, nothing to do (beside `rsync -ac`)', 'big', 70_000, measureRound, async (client) => {
    sh('rsync -a big-files/ copy');
    await finished(NETKITE_PROGRAM, client('host'));
    await setTimeout(SETTLING_MILLISECONDS);
    await finished(NETKITE_PROGRAM, client('host'));
  }),
  row(`${CLIENTS} clients at once install 1,000 files each`, 'small', 1000, async (isRsync, client) => {
    if (isRsync) return {};
    sh('rm -rf host');
    const roots = Array.from({ length: CLIENTS }, (_, number) => `host/${number}`);
    const start = performance.now();
    await Promise.all(roots.map((root) => finished(NETKITE_PROGRAM, client(root))));
    const seconds = (performance.now() - start) / 1000;
    for (const root of roots) check('small', root);
    return { seconds };
  }),
];
