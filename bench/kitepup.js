import { appendFileSync, copyFileSync } from 'node:fs';
import { beside, checkSame, finished, makeSmallFiles, PROGRAMS, sh, withDaemon } from './tools.js';

const PUP = beside('kitepup');
const FILES = 10_000;
const HOSTS = 100;
const REPORTS = 500;

/** A daemon that serves a package of `count` files, which `hosts` have installed, and then offers a newer version. */
function figure(name, count, hosts, describe) {
  return {
    name: `kitepup: ${name}`,
    async figure() {
      const publish = (version) => sh(`${PUP} publish tree --repo repo --keys keys --name app --version ${version}`);
      makeSmallFiles('tree/opt', count);
      sh(`${PUP} init repo --keys keys`);
      publish('1.0.0');
      const roots = Array.from({ length: hosts }, (_, number) => `hosts/${number}`);
      const result = await withDaemon(PROGRAMS.kitesync, (port) => {
        sh(`${PUP} install app --from rsync://127.0.0.1:${port}/here/repo --trust keys/root.json --root hosts/0`);
        for (const root of roots.slice(1)) sh(`cp -a hosts/0 ${root}`);
        for (let index = 0; index < count; index += 100)
          appendFileSync(`tree/opt/d0/d${index / 100}/file-${index}.dat`, 'x');
        publish('1.1.0');
        return describe(roots);
      });
      for (const root of roots) checkSame('tree/opt/', `${root}/opt`, '-rp');
      sh('rm -rf tree repo keys hosts');
      return result;
    },
  };
}

const fleet = {
  name: `kitepup: the table of ${REPORTS} hosts' reports`,
  async figure() {
    makeSmallFiles('tree/opt', 10);
    sh(`${PUP} init repo --keys keys; ${PUP} publish tree --repo repo --keys keys --name app --version 1.0.0`);
    sh(`${PUP} install app --from repo --trust keys/root.json --root host --report reports --hostname 0`);
    sh(`${PUP} verify --root host`);
    for (let host = 1; host < REPORTS; host++)
      for (const suffix of ['.json', '@verify.json']) copyFileSync(`reports/0${suffix}`, `reports/${host}${suffix}`);
    const start = performance.now();
    const table = sh(`${PUP} fleet reports`);
    const seconds = (performance.now() - start) / 1000;
    if (`${table}`.match(/ current /g)?.length !== REPORTS) throw new Error('the table lacks hosts');
    sh('rm -rf tree repo keys host reports');
    return `${seconds.toFixed(2)} s`;
  },
};

export const KITEPUP = [
  fleet,
  figure('upgrade of 10,000 files, 1% changed: share of its bytes that is received', FILES, 1, ([root]) => {
    const { bytesReceived } = JSON.parse(sh(`${PUP} update --json --root ${root} | tail -1`));
    return `${((100 * bytesReceived) / Number(sh('find tree -type f -exec cat {} + | wc -c'))).toFixed(1)}%`;
  }),
  figure(`${HOSTS} hosts at once upgrade 1,000 files, 1% changed, from one daemon`, 1000, HOSTS, async (roots) => {
    const start = performance.now();
    await Promise.all(roots.map((root) => finished(PUP, ['update', '--root', root])));
    return `all done in ${((performance.now() - start) / 1000).toFixed(0)} s`;
  }),
];
