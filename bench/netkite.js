import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { beside, checkSame, ENV, finished, freePort, makeSmallFiles, PROGRAMS, scaled, sh, timed } from './tools.js';

const NETKITE_PROGRAM = beside('netkite');
const CLIENTS = 100;
const RECORDED_CLIENTS = 500;
/** Until then a file's sum is not trusted to stay right, by either end. */
const SETTLING_MILLISECONDS = 3100;

/** `NAME-files` is the tree as it is to be installed, and `modules/NAME` the module that says so. */
function makeModule(name, count) {
  if (existsSync(`modules/${name}`)) return;
  makeSmallFiles(`${name}-files`, scaled(count));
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
  let token;
  const joining = (root) => (existsSync(`${root}/var/lib/netkite/credentials`) ? [] : [`--join=${token}`]);
  const client = (root) => [
    '127.0.0.1',
    '-p',
    port,
    ...joining(root),
    '-m',
    name,
    '-g',
    '-X',
    'tmp',
    '--dest-root',
    root,
  ];
  return {
    name: `netkite: ${title}`,
    async prepare() {
      makeModule(name, count);
      token = `${execFileSync(NETKITE_PROGRAM, ['--token', '-r', 'modules'], { env: ENV })}`.trim();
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

function measureInstall(isRsync, client) {
  sh('rm -rf host copy');
  return measureRound(isRsync, client);
}

async function install(client) {
  sh('rsync -a big-files/ copy');
  await finished(NETKITE_PROGRAM, client('host'));
  await setTimeout(SETTLING_MILLISECONDS);
  await finished(NETKITE_PROGRAM, client('host'));
}

/** One client's round is real, and the other records are copies of it under other names. */
function statusRow() {
  const { prepare, finish } = row('', 'small', 1000, undefined, (client) => finished(NETKITE_PROGRAM, client('host')));
  return {
    name: `netkite: --status of ${RECORDED_CLIENTS} clients of a module of 1,000 files`,
    quick: true,
    async figure() {
      sh('rm -rf modules/.netkite');
      await prepare();
      await finish();
      const [name] = readdirSync('modules/.netkite').filter((each) => /^[0-9a-f]{32}$/.test(each));
      const record = JSON.parse(readFileSync(`modules/.netkite/${name}`, 'latin1'));
      for (let number = 1; number < RECORDED_CLIENTS; number++)
        writeFileSync(
          `modules/.netkite/${`${number}`.padStart(32, '0')}`,
          JSON.stringify({ ...record, client: `web${number}` }),
        );
      const { seconds } = await timed(NETKITE_PROGRAM, ['--status', '-r', 'modules']);
      return `${seconds.toFixed(2)} s`;
    },
  };
}

export const NETKITE = [
  row('70,000 files, first install (beside `rsync -ac`)', 'big', 70_000, measureInstall),
  row('70,000 files, nothing to do (beside `rsync -ac`)', 'big', 70_000, measureRound, install),
  statusRow(),
  row(`${CLIENTS} clients at once install 1,000 files each`, 'small', 1000, async (isRsync, client) => {
    if (isRsync) return {};
    sh('rm -rf host');
    const roots = Array.from({ length: scaled(CLIENTS) }, (_, number) => `host/${number}`);
    const start = performance.now();
    await Promise.all(roots.map((root) => finished(NETKITE_PROGRAM, client(root))));
    const seconds = (performance.now() - start) / 1000;
    for (const root of roots) check('small', root);
    return { seconds };
  }),
];
