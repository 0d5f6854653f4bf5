// What a copy between two remote ends does beyond the rows of engine/differential/two-hosts.test.js.
import { chmodSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../../support/daemons.js';
import { HOSTS_SHELL, SFTP_SHELL } from '../../support/differential.js';
import { EDITED, LARGE } from '../../support/fixtures.js';
import { startRelay } from '../../support/relay.js';
import { freePort, KITESYNC, kitesync, LIBRARY, RSYNC, run, sandbox } from '../../support/run.js';
import { build, names, noise, OLD, read, snapshot } from '../../support/tree.js';

const { sync } = await import(LIBRARY);

const TREE = { 'src/large': LARGE, 'src/d/f': 'f', 'dst/large': { data: EDITED, time: OLD - 9 }, 'dst/extra': 'x' };
const between = (cwd, words, env) => kitesync(['-e', HOSTS_SHELL, ...words.split(' ')], { cwd, env });
const expectCopy = (cwd) => expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));

/** Each end is a module of rsync's daemon, behind a relay of its own that may `meddle`. */
async function daemons(tree, meddle = {}, parameters = '') {
  const cwd = build(sandbox(), tree);
  const modules = `[src]\npath = ${cwd}/src\n[dst]\npath = ${cwd}/dst\n`;
  const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}read only = no\n${modules}${parameters}`);
  const relays = await Promise.all(['src', 'dst'].map((name) => startRelay(daemon.port, { meddle: meddle[name] })));
  onTestFinished(() => Promise.all([...relays, daemon].map(({ stop }) => stop())));
  const urls = relays.map(({ port }, at) => `rsync://127.0.0.1:${port}/${['src', 'dst'][at]}/`);
  return { cwd, relays, copy: (words) => kitesync([...words.split(' '), ...urls], { cwd }) };
}

describe('between two daemons', () => {
  test('only the delta crosses either link', async () => {
    const { cwd, relays, copy } = await daemons(TREE);
    expect(await copy('-a --delete')).toMatchObject({ code: 0, stderr: '' });
    expectCopy(cwd);
    for (const { bytes } of relays) expect(bytes.reduce((sum, count) => sum + count)).toBeLessThan(LARGE.length / 10);
  });

  test('thousands of files in hundreds of directories', async () => {
    const files = Array.from({ length: 2500 }, (_, at) => [`src/${at % 7}/${at % 300}/${at}`, `${at}`]);
    const { cwd, copy } = await daemons({ ...Object.fromEntries(files), 'dst/3/extra': '' });
    expect(await copy('-a --delete')).toMatchObject({ code: 0, stderr: '' });
    expectCopy(cwd);
  });

  describe.each(['src', 'dst'])('when the link to %s is cut', (end) => {
    const tree = { ...TREE, 'src/large': noise(3e6) };
    const cutAt = (limit) => {
      let cuts = 0;
      return { [end]: (chunk, { offset }) => offset + chunk.length > limit && cuts++ === 0 && 'cut' };
    };

    test('the old file stays, and the message names the end', async () => {
      const { cwd, copy } = await daemons(tree, cutAt(1e6));
      const { code, stderr } = await copy('-a --delete-after');
      expect(code).toBe(12);
      expect(stderr).toContain(`the ${end === 'src' ? 'source' : 'destination'}, 127.0.0.1: connection unexpectedly`);
      expect(read(cwd, 'dst/large')).toBe(EDITED.toString('latin1'));
      expect(names(cwd, 'dst')).toContain('extra');
    });

    test('--retry finishes the copy', async () => {
      const { cwd, copy } = await daemons(tree, cutAt(1e6));
      const { code, stderr } = await copy('-a --delete --retry=2');
      expect(code, stderr).toBe(0);
      expect(stderr).toContain('retry 1 of 2');
      expectCopy(cwd);
    });
  });

  test('a list that is cut short deletes nothing', async () => {
    const files = Array.from({ length: 40 }, (_, at) => [`src/${at}${'n'.repeat(100)}`, '']);
    const meddle = (chunk, { isReply, offset }) => isReply && offset + chunk.length > 2000 && 'cut';
    const { cwd, copy } = await daemons({ ...TREE, ...Object.fromEntries(files) }, { src: meddle });
    const before = snapshot(`${cwd}/dst`);
    expect((await copy('-a --delete')).code).toBe(12);
    expect(snapshot(`${cwd}/dst`)).toEqual(before);
  });

  test('data that is spoiled on its way here is sent again', async () => {
    const mark = LARGE.subarray(95_000, 95_008);
    let spoiled = 0;
    const meddle = (chunk) => {
      if (spoiled === 0 && chunk.includes(mark)) chunk[chunk.indexOf(mark)] ^= ++spoiled;
    };
    const { cwd, copy } = await daemons(TREE, { src: meddle });
    expect((await copy('-a --delete')).code).toBe(0);
    expect(spoiled).toBe(1);
    expectCopy(cwd);
  });

  test.each(['src', 'dst'])('a link to %s that falls silent times out', async (end) => {
    const { copy } = await daemons(TREE, { [end]: (chunk, { offset }) => offset + chunk.length > 5000 && 'stall' });
    expect((await copy('-a --timeout=2')).code).toBe(30);
  });

  test("a destination's refusal is shown, and is not tried again", async () => {
    const { relays, copy } = await daemons(TREE, {}, 'read only = yes\n');
    const { code, stderr } = await copy('-a --retry=3');
    expect([code, stderr]).toEqual([1, expect.stringContaining('module is read only')]);
    expect(relays[1].bytes).toHaveLength(1);
  });
});

test('a source that is down deletes nothing', async () => {
  const cwd = build(sandbox(), TREE);
  const before = snapshot(cwd);
  expect((await between(cwd, `-a --delete rsync://127.0.0.1:${await freePort()}/m/ b:dst/`)).code).toBe(10);
  const { code, stderr } = await between(cwd, '-a --delete a:src/ b:dst/', { SERVER_a: 'false' });
  expect([code, stderr]).toEqual([12, expect.stringContaining('the source, a: ')]);
  expect(snapshot(cwd)).toEqual(before);
});

test('a name that the source was not asked for does not reach the destination', async () => {
  const cwd = build(sandbox(), { ...TREE, liar: { data: '#!/bin/sh\nexec rsync "$@" src/large\n', mode: 0o755 } });
  const before = snapshot(cwd);
  const { code, stderr } = await between(cwd, '-a a:src/d b:dst/', { SERVER_a: './liar' });
  expect([code, stderr]).toEqual([2, expect.stringContaining('rejecting unrequested file-list name: large')]);
  expect(snapshot(cwd)).toEqual(before);
});

test('a destination with an older protocol still gets a delta', async () => {
  const cwd = build(sandbox(), TREE);
  const result = await between(cwd, '-a --delete --stats a:src/ b:dst/', { SERVER_b: 'rsync --protocol=29' });
  expect(result).toMatchObject({ code: 0, stderr: '', stdout: expect.stringMatching(/Matched data: 2\d\d,/) });
  expectCopy(cwd);
});

test('the second login starts only when the first has answered, and -M is for the second', async () => {
  const cwd = build(sandbox(), TREE);
  writeFileSync(`${cwd}/shell`, `#!/bin/sh\necho "$*" >>log; sleep 0.2; echo in >>log; exec ${HOSTS_SHELL} "$@"\n`);
  chmodSync(`${cwd}/shell`, 0o755);
  expect((await kitesync(['-a', '-e', './shell', '-M--fsync', 'a:src/', 'b:dst/'], { cwd })).code).toBe(0);
  expect(readFileSync(`${cwd}/log`, 'utf8')).toMatch(/^a (?!.*--fsync).*\nin\nb .*--fsync.*\nin\n$/);
});

test.each([
  ['a:src/', 'sftp://b/~/dst/'],
  ['sftp://a/~/src/', 'b:dst/'],
])('from %s to %s', async (source, destination) => {
  const shell = `#!/bin/sh\ncase "$*" in *--server*) exec ${HOSTS_SHELL} "$@";; esac; exec ${SFTP_SHELL}\n`;
  const cwd = build(sandbox(), { ...TREE, shell: { data: shell, mode: 0o755 } });
  const { code, stderr } = await kitesync(['-a', '--delete', '-e', './shell', source, destination], { cwd });
  expect(code, stderr).toBe(0);
  expectCopy(cwd);
});

test('--plan, --why and --verify change nothing', async () => {
  const cwd = build(sandbox(), { ...TREE, 'src/x.o': '', 'dst/y.tmp': '' });
  const before = snapshot(cwd);
  const plan = await between(cwd, '-a --delete --plan --exclude=*.o --exclude=*.tmp --exclude=none a:src/ b:dst/');
  expect(plan.stdout).toMatch(/create +2 .*update +1 .*remove +1\n.*matched nothing:\n {2}- none\n$/s);
  expect((await between(cwd, '-a --delete --why=b:dst/extra a:src/ b:dst/')).stdout).toContain('would be deleted');
  const verified = await between(cwd, '-a --verify a:src/ b:dst/');
  expect(verified).toMatchObject({ code: 26, stdout: expect.stringMatching(/^content, time: large$/m) });
  expect(snapshot(cwd)).toEqual(before);
});

test('a confirmed run does only what was shown', async () => {
  const cwd = build(sandbox(), { ...TREE, 'src/same/f': 'f', 'dst/same/f': 'f' });
  const confirm = () => Boolean(build(cwd, { 'src/a-late/f': '', 'dst/late': '', 'dst/d/f': 'mine' }));
  const options = { archive: true, delete: true, rsh: HOSTS_SHELL, confirm };
  const outcome = await sync(`a:${cwd}/src/`, `b:${cwd}/dst/`, options).catch((error) => error);
  expect(outcome.exitCode).toBe(23);
  expect(names(cwd, 'dst')).toEqual(['d', 'large', 'late', 'same']);
  expect([read(cwd, 'dst/d/f'), read(cwd, 'dst/large')]).toEqual(['mine', LARGE.toString('latin1')]);
});

test('--undo takes back a run with --trash', async () => {
  const cwd = build(sandbox(), TREE);
  expect(await between(cwd, '-a --delete --trash a:src/ b:dst/')).toMatchObject({ code: 0, stderr: '' });
  expect(names(cwd, 'dst')).toEqual(['.kitesync-trash', 'd', 'large']);
  expect((await between(cwd, '--undo b:dst/')).code).toBe(0);
  expect([read(cwd, 'dst/extra'), read(cwd, 'dst/large')]).toEqual(['x', EDITED.toString('latin1')]);
});

test('--snapshot, with --gitignore at the source', async () => {
  const cwd = build(sandbox(), { ...TREE, 'src/.gitignore': 'large\n' });
  expect((await between(cwd, '-a --snapshot --gitignore a:src/ b:store')).code).toBe(0);
  expect(names(cwd, 'store/latest')).toEqual(['.gitignore', 'd']);
});

test.each(['--watch', '--streams=2', '--remove-source-files', '--write-batch=b', '--fake-super'])(
  '%s is refused by name',
  async (option) => {
    const { code, stderr } = await between(sandbox(), `-a ${option} a:src/ b:dst/`);
    expect([code, stderr]).toEqual([1, expect.stringContaining(option.replace('--write-', '').split('=')[0])]);
  },
);

test('--delete is refused where the source lies in the destination', async () => {
  const cwd = build(sandbox(), TREE);
  const { code, stderr } = await between(cwd, '-a --delete a:src/d/ a:./src');
  expect([code, stderr]).toEqual([1, expect.stringContaining('Both are on one machine')]);
});

test('under the name rsync, two remote paths are refused as rsync refuses them', async () => {
  const cwd = sandbox();
  symlinkSync(KITESYNC, `${cwd}/rsync`);
  const { code, stderr } = await run(`${cwd}/rsync`, ['-a', '-e', HOSTS_SHELL, 'a:src/', 'b:dst/'], { cwd });
  expect([code, stderr]).toEqual([1, expect.stringContaining('The source and destination cannot both be remote.')]);
});
