// Random pushes, failed checks, dead hosts, kills and rollbacks on five hosts. `SEED=2 RUNS=100` takes more steps.
import { readlinkSync, renameSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { distScene } from '../support/kitedist.js';
import { build, names, read } from '../support/tree.js';

const HOSTS = [...'abcde'];
const DISTFILE = `src -> ( ${HOSTS.join(' ')} ) install -oatomic,remove app ; shared uploads ;
  healthcheck "read v < app/V; echo $v >> checked; test $v = \${v#bad}" ;`;

/** Kills kitedist, and all that it has started, at the program run that `FUSE` counts to. */
const fused = (name) => ({
  mode: 0o755,
  data: `#!/bin/sh\necho >> "$COUNTER"\n[ $(wc -l < "$COUNTER") -lt $FUSE ] || kill -9 0\nPATH=\${PATH#*:} exec ${name} "$@"\n`,
});

const STEP = fc.record({
  action: fc.constantFrom('good', 'bad', 'again', 'rollback'),
  dead: fc.oneof({ arbitrary: fc.constant(null), weight: 3 }, fc.constantFrom(...HOSTS)),
  fuse: fc.option(fc.integer({ min: 1, max: 30 }), { freq: 2 }),
});
const RUNS = Number(process.env.RUNS ?? 7);

test('five hosts keep their shared files, a bad release stays on its canary, and --status tells the truth', {
  timeout: RUNS * 60_000,
}, async () => {
  const tools = Object.fromEntries(['mv', 'cp', 'ln', 'rsync'].map((name) => [`fused/${name}`, fused(name)]));
  const { cwd, dist, env } = distScene({
    ...tools,
    ...Object.fromEntries(HOSTS.map((host) => [`hosts/${host}/`, {}])),
  });
  const served = (host) => read(cwd, `hosts/${host}/app/V`).trim();
  const checked = (host) => read(cwd, `hosts/${host}/checked`).trim().split('\n');
  const linkedId = (host) => /release-([^.]+)/.exec(readlinkSync(`${cwd}/hosts/${host}/app`))[1];
  const uploads = [];
  const versions = [];
  let failedInFull;
  const publish = (kind) => {
    versions.push(`${kind}${versions.length}`);
    build(cwd, { 'src/V': { data: `${versions.at(-1)}\n`, time: 1_600_000_000 + versions.length } });
  };

  async function take({ action, dead, fuse }) {
    const before = HOSTS.map(served);
    uploads.push(`u${uploads.length}`);
    for (const host of HOSTS) writeFileSync(`${cwd}/hosts/${host}/app/uploads/${uploads.at(-1)}`, host);
    if (action === 'good' || action === 'bad') publish(action);
    const isBad = versions.at(-1).startsWith('bad');
    // Once the canary has failed a release, nobody need remember to ask for one.
    const isKnownBad = failedInFull === versions.at(-1);
    const args = action === 'rollback' ? '--rollback' : isKnownBad ? '' : '--canary 1';
    const kill = fuse && { PATH: `${cwd}/fused:${env.PATH}`, FUSE: fuse, COUNTER: `${cwd}/counter${uploads.length}` };
    if (dead) renameSync(`${cwd}/hosts/${dead}`, `${cwd}/away`);
    const { code, stdout } = await dist(undefined, args, { detached: true, env: kill });
    const status = await dist(undefined, '--status --json');
    if (dead) renameSync(`${cwd}/away`, `${cwd}/hosts/${dead}`);

    for (const host of HOSTS) expect(names(cwd, `hosts/${host}/app/uploads`)).toEqual(uploads.toSorted());
    for (const host of HOSTS.slice(1)) expect([served(host), ...checked(host)].join()).not.toContain('bad');
    checkStatus(status, dead);
    if (code === 'SIGKILL') return;
    if (isBad && action !== 'rollback' && !dead) failedInFull = versions.at(-1);
    if (!dead) expect(served('a'), stdout).not.toContain('bad');
    if (action === 'rollback') {
      const moved = HOSTS.filter((host, index) => served(host) !== before[index]);
      const number = (version) => versions.indexOf(version);
      for (const host of moved) expect(number(served(host))).toBeLessThan(number(before[HOSTS.indexOf(host)]));
      if (!dead && new Set(before).size === 1 && moved.length > 0) expect(moved).toEqual(HOSTS);
    } else expect(code, stdout).toBe(isBad || dead ? 1 : 0);
    if (action !== 'rollback' && code === 0) {
      expect([new Set(HOSTS.map(served)), status.code]).toEqual([new Set([versions.at(-1)]), 0]);
      for (const host of HOSTS) {
        const beside = names(cwd, `hosts/${host}`).filter(
          (name) => !/^(app(\.(previous|record|shared|switched))?|checked)$/.test(name),
        );
        expect(beside.length, beside.join()).toBeLessThanOrEqual(2);
      }
    }
  }

  function checkStatus({ code, stdout }, dead) {
    const rows = stdout.trim().split('\n').map(JSON.parse).slice(0, -1);
    const alive = HOSTS.filter((host) => host !== dead);
    const sharing = (host) => alive.filter((other) => served(other) === served(host)).length;
    expect(rows.map(({ host }) => host)).toEqual(HOSTS);
    for (const { host, state, release, health, ok } of rows) {
      if (host === dead) {
        expect([state, ok]).toEqual(['unreachable', false]);
        continue;
      }
      expect(release).toBe(linkedId(host));
      if (health === 'passed') expect([checked(host).at(-1), served(host).slice(0, 4)]).toEqual([served(host), 'good']);
      if (state === 'current') expect(sharing(host)).toBe(Math.max(...alive.map(sharing)));
      expect(ok).toBe(state === 'current' && health === 'passed');
      expect(rows.some((row) => row.state === 'current' && served(row.host) === served(host))).toBe(
        state === 'current',
      );
    }
    expect(code).toBe(rows.every(({ ok }) => ok) ? 0 : 2);
  }

  publish('good');
  expect((await dist(DISTFILE)).code).toBe(0);
  const steps = fc.sample(STEP, { seed: Number(process.env.SEED ?? 1), numRuns: RUNS, unbiased: true });
  const taken = [];
  for (const step of [...steps, { action: 'good' }]) {
    taken.push(step);
    await take(step).catch((error) => {
      error.message += `\nafter ${JSON.stringify(taken)}`;
      throw error;
    });
  }
});
