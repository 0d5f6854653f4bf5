import { statSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AS_OURSELVES, startDaemon } from '../support/daemons.js';
import { startRelay } from '../support/relay.js';
import { KITESYNC, kitesync, RSYNC, run, sandbox, via } from '../support/run.js';
import { build, noise, read, snapshot } from '../support/tree.js';

const SIZE = 8_000_000;

describe('--retry', () => {
  async function cutOff(direction, cuts, retries) {
    const cwd = build(sandbox(), { 'src/big': noise(SIZE), 'dst/big': 'old' });
    const daemon = await startDaemon(RSYNC, `${AS_OURSELVES}[m]\npath = ${cwd}\nread only = no\n`);
    const relay = await startRelay(daemon.port, {
      meddle: (_, { connection, offset }) => offset > cuts[connection] && 'cut',
    });
    onTestFinished(() => daemon.stop(relay.stop()));
    const url = `rsync://127.0.0.1:${relay.port}/m/`;
    const paths = direction === 'pull' ? [`${url}src/`, 'dst'] : ['src/', `${url}dst`];
    return { cwd, relay, ...(await kitesync(['-a', `--retry=${retries}`, ...paths], { cwd })) };
  }

  test.each(['pull', 'push'])('a %s that is cut resumes within the file', async (direction) => {
    const { cwd, code, stderr, relay } = await cutOff(direction, [0.9 * SIZE], 2);
    expect([code, stderr]).toEqual([0, expect.stringContaining('retry 1 of 2')]);
    expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
    expect(relay.bytes[1]).toBeLessThan(SIZE / 2);
  });

  test('when the tries run out, the old file is still whole', async () => {
    const { cwd, code, relay } = await cutOff('pull', [SIZE / 4, SIZE / 4], 1);
    expect([code, relay.bytes.length, read(cwd, 'dst/big')]).toEqual([12, 2, 'old']);
  });

  test('a refusal is not tried again', async () => {
    const { code, stderr } = await kitesync(['--retry=3', ...via(RSYNC), 'host:/no/such', sandbox()]);
    expect([code, stderr.includes('retry')]).toEqual([23, false]);
  });
});

describe('--detect-renames', () => {
  const [a, b, c] = [1, 2, 3].map((seed) => noise(300_000, seed));
  const TREE = {
    'src/new/deep/a': a,
    'src/renamed': b,
    'src/impostor': c.subarray(0, 999),
    'dst/old/deep/a': a,
    'dst/b': { data: b, mode: 0o600 },
    'dst/other': a.subarray(0, 999),
  };

  test.each([
    ['locally', KITESYNC, ['--detect-renames', 'src/', 'dst']],
    ['from rsync', KITESYNC, ['--detect-renames', ...via(RSYNC), 'host:src/', 'dst']],
    ['as a server', RSYNC, ['-M--detect-renames', ...via(KITESYNC), 'src/', 'host:dst']],
  ])('%s, only what is really new is sent', async (_, client, args) => {
    const cwd = build(sandbox(), TREE);
    const { stdout, stderr } = await run(client, ['-a', '--delete', '--stats', ...args], { cwd });
    expect([stderr, stdout]).toEqual(['', expect.stringContaining('Literal data: 999 bytes')]);
    expect(snapshot(`${cwd}/dst`)).toEqual(snapshot(`${cwd}/src`));
  });

  test('without --delete the old file stays, and stays apart', async () => {
    const cwd = build(sandbox(), TREE);
    await kitesync(['-a', '--detect-renames', 'src/', 'dst'], { cwd });
    expect(statSync(`${cwd}/dst/b`)).toMatchObject({ nlink: 1, mode: 0o100600 });
    expect((await kitesync(['-a', '--detect-renames', 'src/', 'host:dst'], { cwd })).stderr).toContain(
      '-M--detect-renames',
    );
  });
});
