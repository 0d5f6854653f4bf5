// Pushes, rollbacks and kills in random overlap. `SEED=2 RUNS=100` plays more rounds.
import { existsSync, readlinkSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { distScene } from '../support/kitedist.js';
import { until } from '../support/run.js';
import { build, names, read } from '../support/tree.js';

const RUNS = Number(process.env.RUNS ?? 4);
const HOSTS = ['a', 'b'];
const FILES = ['V', 'lib/one', 'lib/two'];

const distfile = (commands) => `\${VERSION} -> ( a b ) install -oatomic,remove app ; shared uploads ; except built ;
  ${commands} healthcheck "grep -q good app/V" ;`;

/** At the program run that `FUSE` counts to, the run stops until `RESUME` exists, or is killed with all that it started. */
const fused = (name) => ({
  mode: 0o755,
  data: `#!/bin/sh
echo >> "$COUNTER"
if [ $(wc -l < "$COUNTER") -ge $FUSE ] && mkdir "$COUNTER.blown" 2>/dev/null; then
  [ -n "$RESUME" ] || kill -9 0
  until [ -e "$RESUME" ]; do sleep 0.02; done
fi
PATH=\${PATH#*:} exec ${name} "$@"
`,
});

const ACTOR = fc.record({
  action: fc.constantFrom('good', 'good', 'bad', 'again', 'rollback'),
  fuse: fc.integer({ min: 1, max: 45 }),
  fate: fc.constantFrom('waits', 'waits', 'killed', 'ends'),
});
const ROUND = fc.array(ACTOR, { minLength: 2, maxLength: 3 });

test('the live release is always whole, and the next push clears up', { timeout: (RUNS + 2) * 90_000 }, async () => {
  const tools = ['mv', 'cp', 'ln', 'rm', 'rsync'].map((name) => [`fused/${name}`, fused(name)]);
  const { cwd, dist, env, has } = distScene({
    ...Object.fromEntries(tools),
    plain: distfile(''),
    prepared: distfile('prepare "cat V > built" ;'),
  });
  const versions = [];
  const faults = new Set();
  let actors = 0;

  /** All versions have the same sizes and times, and every other one is prepared. */
  function publish(kind) {
    const version = `${kind.padEnd(4, '-')}${1000 + versions.length}`;
    const files = [...FILES, `only-${version}`].map((file) => [`${version}/${file}`, version]);
    build(cwd, { ...Object.fromEntries(files), [`${version}/same`]: 'same' });
    versions.push(version);
  }
  const isPrepared = (version) => version.slice(4) % 2 === 1;
  const wordsFor = (version) => ['-f', isPrepared(version) ? 'prepared' : 'plain', '-d', `VERSION=${version}`];

  function faultOf(release) {
    const version = read(release, 'V');
    const wanted = [...FILES, `only-${version}`, ...(isPrepared(version) ? ['built'] : [])];
    const wrong = wanted.filter((file) => read(release, file) !== version);
    const strays = names(release).filter((name) => name.startsWith('only-') && name !== `only-${version}`);
    return [...wrong, ...strays].join() || (read(release, 'same') + read(release, 'uploads/u') !== 'sameu' && 'lost');
  }

  function watch() {
    for (const host of HOSTS) {
      const link = readlinkSync(`${cwd}/hosts/${host}/app`);
      let fault;
      try {
        fault = faultOf(`${cwd}/hosts/${host}/${link}`);
      } catch (error) {
        fault = error.message;
      }
      if (fault && link === readlinkSync(`${cwd}/hosts/${host}/app`)) faults.add(`${host}: ${link}: ${fault}`);
    }
  }

  /** Each run starts when the one before has reached its fuse. Those that wait go on together at the end. */
  async function play(round) {
    const resume = `${cwd}/resume${actors}`;
    const runs = [];
    for (const { action, fuse, fate } of round) {
      if (action === 'good' || action === 'bad') publish(action);
      const COUNTER = `${cwd}/counter${actors++}`;
      const fusing = { PATH: `${cwd}/fused:${env.PATH}`, COUNTER, FUSE: fuse, RESUME: fate === 'waits' ? resume : '' };
      const words = [...wordsFor(versions.at(-1)), ...(action === 'rollback' ? ['--rollback'] : [])];
      let hasEnded = false;
      const run = dist(undefined, words, { detached: true, env: fate === 'ends' ? {} : fusing });
      runs.push(run.finally(() => (hasEnded = true)));
      await until(() => hasEnded || (fate === 'waits' && existsSync(`${COUNTER}.blown`)));
    }
    writeFileSync(resume, '');
    for (const { code, stdout, stderr } of await Promise.all(runs))
      expect([0, 1, 'SIGKILL'], stdout + stderr).toContain(code);
  }

  async function pushUndisturbed() {
    publish('good');
    const { code, stdout } = await dist(undefined, wordsFor(versions.at(-1)));
    expect([code, ...HOSTS.map((host) => read(cwd, `hosts/${host}/app/V`))], stdout).toEqual([
      0,
      ...HOSTS.map(() => versions.at(-1)),
    ]);
  }

  await pushUndisturbed();
  for (const host of HOSTS) writeFileSync(`${cwd}/hosts/${host}/app/uploads/u`, 'u');
  const watcher = setInterval(watch, 5);
  try {
    for (const round of fc.sample(ROUND, { seed: Number(process.env.SEED ?? 1), numRuns: RUNS, unbiased: true })) {
      await play(round);
      watch();
      expect([...faults], JSON.stringify(round)).toEqual([]);
    }
    await pushUndisturbed();
    for (const host of HOSTS) {
      const beside = names(cwd, `hosts/${host}`).filter(
        (name) => !/^app(\.(previous|record|shared|switched))?$/.test(name),
      );
      expect(beside).toEqual([expect.stringMatching(/^app.release-/), expect.stringMatching(/^app.release-/)]);
      expect([has(`hosts/${host}/app.previous/V`), read(cwd, `hosts/${host}/app.previous/V`)]).toEqual([
        true,
        expect.stringMatching(/^good/),
      ]);
    }
    expect([...faults]).toEqual([]);
  } finally {
    clearInterval(watcher);
  }
});
